//! Lets a column of whole numbers take a fraction that comes later, wherever that changes no earlier answer.
//!
//! Such a column is given the type of all exact numbers from the start. Only a division of integers can tell the two apart.

use cq_engine::{Column, Database, Type};

use crate::query_text::QueryText;

/// A table that only its file describes.
#[derive(Clone)]
pub(crate) struct FileTable {
    pub(crate) name: String,
    pub(crate) columns: Vec<Column>,
}

/// The same column, which takes fractions if it has only been seen to have whole numbers.
pub(crate) fn widened(column: Column) -> Column {
    if column.is_inferred() && column.ty() == Some(Type::Integer) {
        column.with_type(Some(Type::Numeric))
    } else {
        column
    }
}

/// Declares the tables, with each column widened that the wanted views allow it for.
pub(crate) fn declare_widest(text: &mut QueryText, mut tables: Vec<FileTable>) {
    let mut all_widened = tables.clone();
    for table in &mut all_widened {
        table.columns = table.columns.drain(..).map(widened).collect();
    }
    let differ =
        tables.iter().zip(&all_widened).any(|(narrow, wide)| narrow.columns != wide.columns);
    if differ && let Some(divisions) = integer_divisions(text, &tables) {
        if integer_divisions(text, &all_widened) == Some(divisions) {
            tables = all_widened;
        } else {
            widen_one_by_one(text, &mut tables, divisions);
        }
    }
    declare(text, &tables);
}

fn widen_one_by_one(text: &mut QueryText, tables: &mut [FileTable], divisions: usize) {
    for table in 0..tables.len() {
        for position in 0..tables[table].columns.len() {
            let narrow = tables[table].columns[position].clone();
            tables[table].columns[position] = widened(narrow.clone());
            if tables[table].columns[position] != narrow
                && integer_divisions(text, tables) != Some(divisions)
            {
                tables[table].columns[position] = narrow;
            }
        }
    }
}

fn declare(text: &mut QueryText, tables: &[FileTable]) {
    for FileTable { name, columns } in tables {
        text.definitions.script.declare(name, columns.clone());
    }
}

/// Those of the wanted views, if the tables had these columns. `None` if the views would be refused.
fn integer_divisions(text: &mut QueryText, tables: &[FileTable]) -> Option<usize> {
    let undeclared = text.definitions.script.clone();
    declare(text, tables);
    let queries = text.queries();
    text.definitions.script = undeclared;
    let queries = queries.ok()?;
    let wanted =
        queries.iter().filter(|query| text.chosen.as_ref().is_none_or(|name| name == query.name()));
    Some(Database::builder(wanted).outline().ok()?.integer_divisions)
}
