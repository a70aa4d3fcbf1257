//! SQL with aggregates, and the time to classify and plan large queries.

use cq_engine::{Batch, Mark, Query, Value, View};
use cq_testkit::tpch;

use crate::compare::figure;
use crate::report::Report;
use crate::{median, seconds};

/// A path of this many atoms, every other one static.
pub fn chain_query(atoms: usize) -> Query {
    let body: Vec<String> = (0..atoms)
        .map(|atom| format!("R{atom}^{}(X{atom},X{})", ["d", "s"][atom % 2], atom + 1))
        .collect();
    format!("Q(X0) = {}", body.join(", ")).parse().expect("a valid query")
}

/// A fact table and 16 dimensions, with 100 columns, grouped by all that describe a dimension.
pub fn wide_sql() -> String {
    let each = |text: &str| {
        (0..16).map(|number| text.replace('#', &number.to_string())).collect::<String>()
    };
    format!(
        "CREATE TABLE facts ({}m1 INT, m2 INT, m3 INT, m4 INT); {} SELECT {}SUM(m1 * m2), AVG(m3 \
         + m4) FROM facts {} GROUP BY ALL",
        each("f# INT, "),
        each(
            "CREATE TABLE d# (k# INT PRIMARY KEY, a# TEXT, b# TEXT, c# TEXT, e# TEXT) WITH \
             (static = true); "
        ),
        each("a#, b#, c#, e#, "),
        each("JOIN d# ON f# = k# "),
    )
}

pub(crate) fn planning(report: &mut Report) {
    let mut rng = fastrand::Rng::with_seed(4);
    let mut dense = |atoms: usize| -> Query {
        let body: Vec<String> = (0..atoms)
            .map(|atom| {
                format!(
                    "R{atom}^s({})",
                    (0..rng.usize(2..=4))
                        .map(|_| format!("X{}", rng.usize(..12)))
                        .collect::<Vec<_>>()
                        .join(",")
                )
            })
            .collect();
        format!("Q() = {}", body.join(", ")).parse().expect("a valid query")
    };
    let widths = (6..66).map(&mut dense).map(|query| {
        seconds(|| {
            assert!(cq_vo::preprocessing_width(&query).is_some_and(|width| width.exact), "{query}")
        })
        .1
    });
    let (chain, sql) = (chain_query(100), wide_sql());
    let plan = || {
        assert!(
            View::builder(&cq_sql::parse(&sql).expect("valid SQL"))
                .plan()
                .is_ok_and(|plan| plan.is_constant())
        )
    };
    let rows = [
        (
            "classify a path of 100 atoms",
            median((0..9).map(|_| seconds(|| cq_classify::classify(&chain)).1)),
            "10",
        ),
        (
            "the exact width, slowest of 60 random queries of 12 variables",
            widths.fold(0.0, f64::max),
            "1,000",
        ),
        (
            "translate and plan SQL of 17 tables and 100 columns",
            median((0..9).map(|_| seconds(plan).1)),
            "100",
        ),
    ];
    report.table(
        "Classifying and planning",
        "",
        &["what", "ms", "target, ms"],
        rows.map(|(what, time, target)| vec![what.into(), figure(time * 1e3, 1), target.into()])
            .into(),
    );
}

pub(crate) fn sql(report: &mut Report) {
    let cells =
        |row: Vec<String>| row.iter().map(|cell| Value::from_cell(cell)).collect::<Vec<_>>();
    let mut tables: Vec<(&str, Vec<Vec<Value>>)> = tpch::tables(0.1 * report.scale)
        .into_iter()
        .map(|(name, rows)| (name, rows.into_iter().map(cells).collect()))
        .collect();
    let mut old = tables.pop().expect("lineitem comes last").1;
    let new = old.split_off(old.len() / 2);
    let rows = tpch::QUERIES.map(|(number, sql)| {
        let mut query = cq_sql::parse(&format!("{} {sql}", tpch::SCHEMA)).expect("valid SQL");
        let fixed: Vec<_> = tables
            .iter()
            .filter_map(|(name, rows)| Some((query.find_relation(name).ok()?, *name, rows)))
            .collect();
        fixed.iter().for_each(|(id, ..)| query.set_mark(*id, Mark::Static));
        let builder = fixed
            .into_iter()
            .fold(View::builder(&query), |builder, (_, name, rows)| builder.table(name, rows));
        let mut view = builder.table("lineitem", &old).build().expect("valid tables");
        let (lineitem, mut batch) =
            (view.relation("lineitem").expect("all read lineitem"), Batch::new());
        let ((), time) = seconds(|| {
            for (new, old) in new.chunks(500).zip(old.chunks(500)) {
                batch.clear();
                new.iter()
                    .zip(old)
                    .for_each(|(new, old)| _ = batch.insert(lineitem, new).delete(lineitem, old));
                view.apply(&batch).expect("valid updates");
            }
        });
        vec![
            number.to_string(),
            if view.plan().is_constant() { "yes" } else { "no" }.into(),
            figure(2.0 * old.len() as f64 / time / 1e3, 0),
        ]
    });
    let note = format!(
        "Scale factor {}, with only `lineitem` dynamic, in batches of 1,000. Each update is a \
         whole row of 16 typed columns.",
        0.1 * report.scale
    );
    report.table(
        "TPC-H in SQL",
        &note,
        &["query", "constant time", "thousands of updates per second"],
        rows.into(),
    );
}
