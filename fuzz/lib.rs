//! What the fuzz targets share. Bad input may give any error, but no panic and no hang.

use cq_engine::{Batch, Column, Query, Type, Value, View};

/// A column of each type whose cells have several spellings, and one without a type.
pub fn columns() -> Vec<Column> {
    let types = [
        None,
        Some(Type::Decimal { precision: 9, scale: 2 }),
        Some(Type::Date),
        Some(Type::Timestamp),
    ];
    ["a", "b", "c", "d"].into_iter().zip(types).map(|(name, ty)| Column::new(name, ty)).collect()
}

/// Runs a small query on a few rows, so that what a parser lets through reaches the engine.
pub fn run(query: &Query) {
    if query.atoms().len() > 6 || query.variables().len() > 16 {
        return;
    }
    let builder = query.relations().fold(View::builder(query), |builder, (_, relation)| {
        builder.table(relation.name(), None::<[Value; 0]>)
    });
    let Ok(mut view) = builder.build() else { return };
    for cell in
        [Value::Int(1), Value::Null, "2024-02-01".into(), "-0.5".into(), Value::Int(i64::MIN)]
    {
        for (id, _) in query.relations() {
            let mut batch = Batch::new();
            batch.insert(id, vec![cell.clone(); view.columns_of(id).len()]);
            let changes =
                view.apply_with_changes(&batch).map(|delta| delta.changes().take(99).count());
            if changes.is_err() {
                _ = view.apply(&batch);
            }
        }
    }
    if let Ok(count @ ..999) = view.count() {
        assert_eq!(view.rows().count() as u128, count);
    }
}
