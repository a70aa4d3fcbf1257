//! The time to classify and plan large queries.

use cq_engine::{Query, View};

use crate::report::{Report, figure};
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
            assert!(cq_vo::preprocessing_width(&query).is_some_and(|width| width.exact), "{query}");
        })
        .1
    });
    let chain = chain_query(100);
    let sql = wide_sql();
    let plan = || {
        assert!(
            View::builder(&cq_sql::parse(&sql).expect("valid SQL"))
                .plan()
                .is_ok_and(|plan| plan.is_constant())
        );
    };
    let rows = [
        (
            "classify a path of 100 atoms",
            median((0..9).map(|_| seconds(|| cq_classify::classify(&chain)).1)),
        ),
        (
            "the exact width, slowest of 60 random queries of 12 variables",
            widths.fold(0.0, f64::max),
        ),
        (
            "translate and plan SQL of 17 tables and 100 columns",
            median((0..9).map(|_| seconds(plan).1)),
        ),
    ];
    report.table(
        "Classifying and planning",
        "",
        &["task", "milliseconds"],
        rows.map(|(what, time)| vec![what.into(), figure(time * 1e3, 1)]).into(),
    );
}
