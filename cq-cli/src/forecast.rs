//! What `cq run` will do, as `classify` and `explain` both tell it.

use cq_engine::internal::{Advice, BuilderParts, Outline, Remedy, TableInfo};
use cq_engine::{Cost, DatabaseBuilder, Fraction, Mark, Plan, Query, Strategy, UpdatePlan};
use cq_run::internal::Inputs;
use serde_json::{Value, json};

use crate::failure::{Result, tell};
use crate::prose::{big_o, list};
use crate::setup::Setup;

/// Adds the rows of the tables that `wanted` accepts.
pub(crate) fn load(
    setup: &mut Setup,
    outline: &Outline,
    builder: &mut DatabaseBuilder,
    wanted: impl Fn(&TableInfo) -> bool,
) -> Result<()> {
    let mut inputs = Inputs::new(outline, None);
    setup.load(outline, &mut inputs, wanted, |table, rows| builder.add_rows(table, rows))
}

/// Plans the builder's one view from the tables' files. The dynamic ones, which are mostly the large
/// ones, are read only if they could change the plan or its figures.
pub(crate) fn from_files(setup: &mut Setup, mut builder: DatabaseBuilder) -> Result<Advice> {
    let outline = builder.outline().map_err(|error| setup.locate(error))?;
    load(setup, &outline, &mut builder, |table| table.mark == Mark::Static)?;
    let advise = |setup: &Setup, builder: DatabaseBuilder| {
        Ok(builder.advice().map_err(|error| setup.locate(error))?.remove(0))
    };
    let has_dynamic_file = setup
        .read_tables(&outline)
        .any(|(table, info)| info.mark == Mark::Dynamic && table.reader.is_some());
    let is_settled = |plan: &Plan| plan.is_constant() && plan.exponent == Fraction::ONE;
    if has_dynamic_file && !builder.copy().plans().is_ok_and(|plans| is_settled(&plans[0])) {
        let mut whole = builder.copy();
        let loaded = load(setup, &outline, &mut whole, |table| table.mark == Mark::Dynamic);
        match loaded.and_then(|()| advise(setup, whole)) {
            Ok(advice) => return Ok(advice),
            Err(failure) => {
                let advice = advise(setup, builder)?;
                tell(
                    "warning",
                    format!("{failure}; the plan is made without the dynamic tables' rows"),
                );
                return Ok(advice);
            }
        }
    }
    advise(setup, builder)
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
