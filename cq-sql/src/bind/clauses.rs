//! Refuses the clauses that cannot be maintained. The patterns here name every field of the parser's
//! nodes, so that a clause which a later parser adds cannot be passed over in silence.

use cq_syntax::Error;
use sqlparser::ast::{self, Select, SelectFlavor, Spanned};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::Span;

use crate::text::source::Source;

pub(crate) fn check_query(source: &Source<'_>, query: &ast::Query) -> Result<(), Error> {
    let ast::Query {
        locks,
        for_clause,
        settings,
        format_clause,
        pipe_operators,
        // The caller reads these.
        with: _,
        body: _,
        order_by: _,
        limit_clause: _,
        fetch: _,
    } = query;
    let start = query.span();
    if !pipe_operators.is_empty() {
        return source.refuse_at(start, "this form of SELECT is not supported");
    }
    let clauses = [
        (Keyword::FOR, !locks.is_empty() || for_clause.is_some()),
        (Keyword::SETTINGS, settings.is_some()),
        (Keyword::FORMAT, format_clause.is_some()),
    ];
    refuse_any(source, start, &clauses)
}

pub(crate) fn check_select(source: &Source<'_>, select: &Select) -> Result<(), Error> {
    let Select {
        select_token,
        top,
        exclude,
        into,
        lateral_views,
        prewhere,
        connect_by,
        cluster_by,
        distribute_by,
        sort_by,
        value_table_mode,
        flavor,
        // The translation reads these.
        distinct: _,
        projection: _,
        from: _,
        named_window: _,
        selection: _,
        group_by: _,
        having: _,
        qualify: _,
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
    ];
    refuse_any(source, start, &clauses)?;
    if value_table_mode.is_some() {
        return source.refuse_at(start, "this form of SELECT is not supported");
    }
    if *flavor == SelectFlavor::FromFirstNoSelect {
        return source.refuse(select, "a query needs a SELECT list, such as SELECT *");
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
