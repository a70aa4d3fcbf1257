//! What `cq run` will do, as a classification and an explanation both tell it.

use cq_engine::{Advice, Cost, Plan, Query, Remedy, Strategy, UpdatePlan};
use serde_json::{Value, json};

use crate::prose::{big_o, list};

/// The query whose class is that of keeping this one.
///
/// Rows that are counted must be told apart from those of a sub-query, which only exist. So their
/// variables stand above the sub-query's as free ones would, and that can make the query harder.
pub(crate) fn as_maintained(query: Query) -> Query {
    let counts =
        query.select().is_some_and(|select| select.duplicates || !select.aggregates.is_empty());
    if !counts || query.atoms().all(|(_, atom)| !atom.is_existential()) {
        return query;
    }
    let outer = query.atoms().filter(|(_, atom)| !atom.is_existential());
    let counted = query.with_free(outer.flat_map(|(_, atom)| atom.variables()));
    let hardness = |query: &Query| {
        (
            cq_classify::classify(query).class,
            cq_vo::preprocessing_width(query).map(|width| width.value),
        )
    };
    if hardness(&counted) > hardness(&query) { counted } else { query }
}

/// A point on loading, and then one for each dynamic table.
pub(crate) fn points(advice: &Advice) -> Vec<String> {
    let plan = &advice.plan;
    let loading = match plan.strategy {
        Strategy::Expo => "Loading works out every state of some small transition systems.".into(),
        _ => format!("For N rows, loading takes {} time and memory.", big_o(plan.exponent)),
    };
    let tables = plan.updates.iter().zip(&advice.remedies).map(|(update, remedies)| {
        let remedy = remedy(remedies).map(|words| format!(" Remedy: {words}.")).unwrap_or_default();
        format!("{}: {}.{remedy}", update.relation, cost(update, plan))
    });
    [loading].into_iter().chain(tables).collect()
}

fn cost(update: &UpdatePlan, plan: &Plan) -> String {
    let keys = if update.keys.len() == 1 { "key" } else { "keys" };
    match update.cost {
        Cost::Constant if plan.strategy == Strategy::Expo => {
            "constant time per update, which moves to a state that is ready".into()
        }
        Cost::Constant if update.keys.is_empty() => {
            "constant time per update, since its own columns find each row that it changes".into()
        }
        Cost::Constant => {
            format!("constant time per update, by the {keys} {}", list(&update.keys))
        }
        _ => format!("updates are not constant time: {}", update.reason),
    }
}

/// The changes that together make an update constant time; `None` if there are none.
pub(crate) fn remedy(remedies: &[Remedy]) -> Option<String> {
    let mut parts = Vec::new();
    let mut frozen: Vec<&str> = Vec::new();
    let mut sizes = Vec::new();
    for remedy in remedies {
        match remedy {
            Remedy::Key { table, columns, is_confirmed } => {
                let condition =
                    if *is_confirmed { "as it is in the data" } else { "if it is unique" };
                parts.push(format!(
                    "declare ({}) the primary key of {table}, {condition} (--key {table}={})",
                    columns.join(", "),
                    columns.join(",")
                ));
            }
            Remedy::AppendOnly { table } => parts.push(format!(
                "declare {table} append-only, if it gets no deletes (--append-only {table})"
            )),
            Remedy::Static { table, rows } => {
                frozen.push(table);
                sizes.push(match rows {
                    0 => table.clone(),
                    1 => format!("{table} (1 row)"),
                    _ => format!("{table} ({rows} rows)"),
                });
            }
            Remedy::Show { variable } => parts.push(format!("put {variable} in the result too")),
        }
    }
    if !frozen.is_empty() {
        parts.push(format!("make {} static (--static {})", list(&sizes), frozen.join(",")));
    }
    (!parts.is_empty()).then(|| parts.join(", and "))
}

/// What the paper's verdict on an SQL query is about.
pub(crate) fn judged(query: &Query) -> &'static str {
    if query.has_stages() { "the last stage" } else { "the join" }
}

/// Each dynamic table's cost.
pub(crate) fn updates_json(advice: &Advice) -> Value {
    let updates = advice.plan.updates.iter().zip(&advice.remedies).map(|(update, remedies)| {
        let bound = if let Cost::Walk { bound } = update.cost { bound } else { None };
        json!({
            "relation": update.relation,
            "cost": update.cost.word(),
            "bound": bound,
            "average": update.average,
            "walked": update.walked,
            "reason": update.reason,
            "keys": update.keys,
            "remedy": remedy(remedies),
            "paths": update.paths,
            "feed_delay": update.feed_delay,
        })
    });
    updates.collect()
}
