//! A relation that updates may name, and how a JSON object becomes one of its rows.

use std::collections::HashMap;

use cq_block::Cell;
use cq_storage::NULL;
use cq_syntax::internal::find_name;
use cq_value::{Column, Value};
use serde_json::value::RawValue;

use crate::json::Object;

/// A relation that an update stream may change.
#[derive(Clone, Debug)]
pub struct Target {
    pub(crate) name: String,
    pub(crate) columns: Vec<Column>,
    pub(crate) key: Vec<usize>,
    named: bool,
    other_fields: bool,
    /// The rows with a blank cell, and their copies. See [`remember`](Self::remember).
    blanks: HashMap<Vec<Value>, u64>,
}

/// What a database puts in the columns that it leaves out of an old row.
fn is_blank(value: &Value) -> bool {
    value.is_null() || value.as_i64() == Some(0) || value.as_str().is_some_and(is_blank_text)
}

/// True of each cell whose value [`is_blank`], and of few others.
#[inline(always)]
pub(crate) fn may_be_blank(cell: &Cell<'_>) -> bool {
    match cell {
        Cell::Encoded(word) => *word == NULL || *word == 0,
        Cell::Text(text) => is_blank_text(text.trim_end_matches(' ')),
        Cell::Value(_) => true,
    }
}

fn is_blank_text(text: &str) -> bool {
    matches!(text, "" | "0" | "false" | "0.0" | "1970-01-01" | "1970-01-01 00:00:00")
}

impl Target {
    /// A relation with these columns.
    pub fn new(name: impl Into<String>, columns: Vec<Column>) -> Self {
        Self {
            name: name.into(),
            columns,
            key: Vec::new(),
            named: true,
            other_fields: false,
            blanks: HashMap::new(),
        }
    }

    /// Says that only the number of columns is known. Their names come from the first JSON event.
    #[must_use]
    pub fn unnamed(self) -> Self {
        Self { named: false, ..self }
    }

    /// Gives the positions of its primary key. Those beyond its columns are dropped.
    #[must_use]
    pub fn key(self, key: &[usize]) -> Self {
        Self {
            key: key.iter().copied().filter(|&column| column < self.columns.len()).collect(),
            ..self
        }
    }

    /// Lets JSON rows have fields that are not columns. That is safe if the relation has a key or
    /// keeps duplicates; in a set, two rows that differ only there would be taken for one.
    #[must_use]
    pub fn allow_other_fields(self) -> Self {
        Self { other_fields: true, ..self }
    }

    /// Tells it of a row that the relation starts with.
    ///
    /// Without a key, a Debezium `before` with a NULL, 0 or empty cell may be the whole old row, or
    /// only its key with the rest left blank. The second would delete nothing, and the result would
    /// drift. To tell them apart, the rows that do have such cells are remembered.
    #[inline]
    pub fn remember(&mut self, row: &[Value]) {
        if let Some(row) = self.with_blanks(row) {
            *self.blanks.entry(row).or_default() += 1;
        }
    }

    /// Whether this can be a whole old row. If so, it is no longer there.
    pub(crate) fn forget(&mut self, row: &[Value]) -> bool {
        let Some(row) = self.with_blanks(row) else { return true };
        let copies = self.blanks.remove(&row);
        self.blanks.extend(copies.filter(|&copies| copies > 1).map(|copies| (row, copies - 1)));
        copies.is_some()
    }

    pub(crate) fn forget_all(&mut self) {
        self.blanks.clear();
    }

    #[inline]
    fn with_blanks(&self, row: &[Value]) -> Option<Vec<Value>> {
        let cast = |(value, column): (&Value, &Column)| {
            column.ty().and_then(|ty| value.cast(ty).ok()).unwrap_or_else(|| value.clone())
        };
        let stored = |(_, column): &(&Value, &Column)| !column.is_generated();
        let cells = || row.iter().zip(&self.columns).filter(stored).map(cast);
        (self.key.is_empty() && row.len() > 1 && cells().any(|value| is_blank(&value)))
            .then(|| cells().collect())
    }

    /// The field for each column, with its name, if the object has one.
    pub(crate) fn fields<'a, 'o>(
        &mut self,
        object: &'o Object<'a>,
    ) -> Result<Vec<Option<(&'o str, &'a RawValue)>>, String> {
        if !self.named {
            if object.len() != self.columns.len() {
                return Err(format!(
                    "{} has {} columns, and this row has {}",
                    self.name,
                    self.columns.len(),
                    object.len()
                ));
            }
            self.columns
                .iter_mut()
                .zip(object.keys())
                .for_each(|(column, name)| *column = Column::new(name, column.ty()));
            self.named = true;
        }
        let (mut fields, mut other) = (vec![None; self.columns.len()], None);
        for (position, (name, &raw)) in object.iter().enumerate() {
            let in_place = self.columns.get(position).is_some_and(|column| column.name() == name);
            match in_place
                .then_some(position)
                .or_else(|| find_name(self.columns.iter().map(Column::name), name))
            {
                Some(column) => fields[column] = Some((name.as_str(), raw)),
                None => other = Some(name),
            }
        }
        // What is given for a generated column is ignored, so it is never missing.
        for (field, column) in fields.iter_mut().zip(&self.columns) {
            if column.is_generated() {
                *field = Some(("", RawValue::NULL));
            }
        }
        // A missing field beside an unknown one is a misspelling.
        match other.filter(|_| !self.other_fields || fields.iter().any(Option::is_none)) {
            Some(name) => Err(format!(
                "{} has no column {name}; its columns are {}",
                self.name,
                self.columns.iter().map(Column::name).collect::<Vec<_>>().join(", ")
            )),
            None => Ok(fields),
        }
    }
}
