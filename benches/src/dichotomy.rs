//! The paper's dichotomy, measured in steps.

use cq_draw::Plot;
use cq_engine::{Query, RelationId, Strategy, View, steps};

use crate::report::Report;

fn grid(rows: i64, columns: i64) -> Vec<Vec<i64>> {
    (0..rows * columns).map(|cell| vec![cell / columns, cell % columns]).collect()
}

/// Each binary table is a full square grid and each unary one its side, which is the worst case for
/// all but the two-step path. That one has a second hub, lest a key make it easy.
fn load(query: &Query, side: i64) -> (View, f64, u64) {
    let two_step = query.name() == "Path";
    let tables: Vec<Vec<Vec<i64>>> = query
        .relations()
        .map(|(id, relation)| match (relation.arity(), id.index()) {
            (_, 0) if two_step => grid(side * side / 32, 2),
            _ if two_step => grid(2, side * side / 32),
            (Some(1), _) => (0..side).map(|value| vec![value]).collect(),
            _ => grid(side, side),
        })
        .collect();
    let builder = query
        .relations()
        .zip(&tables)
        .fold(View::builder(query).workers(1), |builder, ((_, relation), rows)| {
            builder.table(relation.name(), rows.clone())
        });
    let before = steps();
    (
        builder.strategy(Strategy::ViewTree).build().expect("valid tables"),
        tables.iter().map(Vec::len).sum::<usize>() as f64,
        steps() - before,
    )
}

/// The steps to load, or the most steps to delete a row of the last dynamic relation or insert it again.
fn line(name: &str, query: &str, loading: bool) -> (String, Vec<(f64, f64)>) {
    let query: Query = query.parse().expect("a valid query");
    let points = [16, 24, 32, 48, 64, 96, 128].map(|side| {
        let (mut view, rows, load_steps) = load(&query, side);
        let last: Option<RelationId> = query
            .relations()
            .filter(|(_, relation)| relation.is_dynamic())
            .last()
            .map(|(id, _)| id);
        let update_steps = last.map_or(0, |id| {
            let row = vec![0; view.columns_of(id).len()];
            let before = steps();
            view.delete(id, row.clone())
                .and_then(|()| view.insert(id, row))
                .expect("valid updates");
            (steps() - before).div_ceil(2)
        });
        (rows, if loading { load_steps } else { update_steps } as f64)
    });
    (format!("{name}: N^{:.2}", Plot::exponent(&points).unwrap_or(0.0).abs()), points.into())
}

pub(crate) fn dichotomy(report: &mut Report) {
    let updates = [
        ("Q1, in lin", "Q(A,B,C) = R(A,D), S(A,B), T^s(B,C)"),
        ("Q2, in poly", "Q(A,C,D) = R(A,D), S^s(A,B), T^s(B,C), U(D)"),
        ("Q_RST, in exp", "Q() = R(A), S^s(A,B), T(B)"),
        ("Q5, outside", "Q(B,C) = R(A,B), S(A,C), T^s(B,C)"),
    ];
    let loads = [
        ("Q1, exponent 1", updates[0].1),
        ("triangle, exponent 3/2", "Q(A,B,C) = R^s(A,B), S^s(B,C), T^s(A,C)"),
        ("two-step path, exponent 2", "Path(A,C) = R^s(A,B), S^s(B,C)"),
    ];
    let plot = |title: &str, queries: &[(&str, &str)], loading: bool| Plot {
        title: title.into(),
        axes: ["N, rows in the database".into(), "steps".into()],
        lines: queries.iter().map(|(name, query)| line(name, query, loading)).collect(),
    };
    report.picture(
        "dichotomy",
        &[plot("One update", &updates, false), plot("Preprocessing", &loads, true)],
    );
}
