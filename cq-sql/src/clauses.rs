//! Refuses the clauses that cannot be maintained. The patterns here name every field of the parser's
//! nodes, so that a clause which a later parser adds cannot be passed over in silence.

use cq_syntax::Error;
use sqlparser::ast::{self, Distinct, Select, SelectFlavor, SetExpr, Spanned};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::Span;

use crate::source::Source;

/// The `SELECT` that a query is, if it is no more than that with an order and a limit.
pub(crate) fn plain_select<'q>(
    source: &Source<'_>,
    query: &'q ast::Query,
) -> Result<&'q Select, Error> {
    let ast::Query {
        with,
        body,
        locks,
        for_clause,
        settings,
        format_clause,
        pipe_operators,
        // The caller reads these.
        order_by: _,
        limit_clause: _,
        fetch: _,
    } = query;
    if let Some(with) = with {
        let message = "WITH cannot be maintained; join its tables in the main query";
        return source.refuse_at(with.with_token.0.span, message);
    }
    let select = match &**body {
        SetExpr::Select(select) => check_select(source, select).map(|()| &**select)?,
        SetExpr::Query(inner)
            if inner.order_by.is_none()
                && inner.limit_clause.is_none()
                && inner.fetch.is_none() =>
        {
            plain_select(source, inner)?
        }
        SetExpr::SetOperation { op, right, .. } => {
            let keywords = [Keyword::UNION, Keyword::INTERSECT, Keyword::EXCEPT, Keyword::MINUS];
            let message = format!(
                "{op} cannot be maintained; keep a view for each side and combine their results, \
                 or for an intersection use EXISTS"
            );
            let span = source.next_keyword(&keywords, source.led_by(&keywords, right.span()));
            return source.refuse_at(span, message);
        }
        other => return source.refuse(other, "only SELECT ... FROM can be maintained"),
    };
    let start = select.select_token.0.span;
    if !pipe_operators.is_empty() {
        return source.refuse_at(start, "this form of SELECT is not supported");
    }
    let clauses = [
        (Keyword::FOR, !locks.is_empty() || for_clause.is_some()),
        (Keyword::SETTINGS, settings.is_some()),
        (Keyword::FORMAT, format_clause.is_some()),
    ];
    refuse_any(source, start, &clauses).map(|()| select)
}

fn check_select(source: &Source<'_>, select: &Select) -> Result<(), Error> {
    let Select {
        select_token,
        distinct,
        top,
        exclude,
        into,
        from,
        lateral_views,
        prewhere,
        connect_by,
        cluster_by,
        distribute_by,
        sort_by,
        named_window,
        qualify,
        value_table_mode,
        flavor,
        // The translation reads these.
        projection: _,
        selection: _,
        group_by: _,
        having: _,
        // These advise a planner, or record the order of the words.
        optimizer_hints: _,
        select_modifiers: _,
        top_before_distinct: _,
        window_before_qualify: _,
    } = select;
    let start = select_token.0.span;
    let clauses = [
        (Keyword::TOP, top.is_some()),
        (Keyword::INTO, into.is_some()),
        (Keyword::EXCLUDE, exclude.is_some()),
        (Keyword::LATERAL, !lateral_views.is_empty()),
        (Keyword::PREWHERE, prewhere.is_some()),
        (Keyword::CONNECT, !connect_by.is_empty()),
        (Keyword::CLUSTER, !cluster_by.is_empty()),
        (Keyword::DISTRIBUTE, !distribute_by.is_empty()),
        (Keyword::SORT, !sort_by.is_empty()),
        (Keyword::WINDOW, !named_window.is_empty()),
        (Keyword::QUALIFY, qualify.is_some()),
        (Keyword::ON, matches!(distinct, Some(Distinct::On(_)))),
    ];
    refuse_any(source, start, &clauses)?;
    if value_table_mode.is_some() {
        return source.refuse_at(start, "this form of SELECT is not supported");
    }
    if *flavor == SelectFlavor::FromFirstNoSelect {
        return source.refuse(select, "a query needs a SELECT list, such as SELECT *");
    }
    if from.is_empty() {
        return source.refuse_at(start, "a query needs a FROM clause");
    }
    Ok(())
}

/// `clauses` has each clause's keyword, and whether the clause is present.
fn refuse_any(source: &Source<'_>, start: Span, clauses: &[(Keyword, bool)]) -> Result<(), Error> {
    match clauses.iter().find(|(_, present)| *present) {
        Some(&(keyword, _)) => source.refuse_at(
            source.next_keyword(&[keyword], start),
            format!("this {keyword:?} clause is not supported"),
        ),
        None => Ok(()),
    }
}
