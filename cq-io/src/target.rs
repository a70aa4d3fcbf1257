//! A relation that updates may name, and how a JSON object becomes one of its rows.

use cq_block::{Chunk, Layout};
use cq_syntax::find_name;
use cq_value::{Column, Value};
use serde_json::value::RawValue;

use crate::debezium::shadow::Shadow;
use crate::defaults::default_of;
use crate::json::{Object, column_of};

/// A relation that an update stream may change.
#[derive(Clone, Debug)]
pub struct Target {
    pub(crate) name: TableName,
    pub(crate) columns: Vec<Column>,
    pub(crate) key: Vec<usize>,
    named: bool,
    pub(crate) other_fields: bool,
    /// Per column, as far as it is known.
    unread: Vec<bool>,
    is_declared: bool,
    /// From its first use.
    shadow: Option<Shadow>,
    /// Whether any event could need an earlier row.
    needs_shadow: bool,
    /// Whether it was loaded with some rows.
    pub(crate) has_file: bool,
}

/// A table, as a query names it.
#[derive(Clone, Debug)]
pub struct TableName {
    /// Its own name.
    pub name: String,
    /// Its schema or its database, or both with a dot between.
    pub qualifier: Option<String>,
}

/// What the script and the views say of a table.
#[derive(Debug)]
pub struct Facts {
    /// As in [`TableName`].
    pub qualifier: Option<String>,
    /// Whether a `CREATE TABLE` declares it.
    pub is_declared: bool,
    /// How its rows are stored.
    pub layout: Layout,
    /// Whether it takes only inserts.
    pub append_only: bool,
}

/// A field of a JSON row.
#[derive(Clone, Copy)]
pub(crate) struct Given<'a, 'o> {
    pub(crate) name: &'o str,
    pub(crate) raw: &'a RawValue,
}

impl Target {
    /// A relation with these columns.
    pub fn new(name: impl Into<String>, columns: Vec<Column>) -> Self {
        Self {
            name: TableName { name: name.into(), qualifier: None },
            columns,
            key: Vec::new(),
            named: true,
            other_fields: false,
            unread: Vec::new(),
            is_declared: false,
            shadow: None,
            needs_shadow: true,
            has_file: false,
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
    /// Without a key, a Debezium `before` with a NULL, 0 or empty cell may be the whole old row, or only its key with
    /// the rest left blank. The second would delete nothing, and the result would drift. With a key, an event may
    /// leave out a large value. So a hash of each row is remembered, or else its text.
    #[inline]
    pub fn remember(&mut self, row: &[Value]) {
        if self.needs_shadow {
            self.shadow().insert(row);
        }
    }

    pub(crate) fn shadow(&mut self) -> &mut Shadow {
        self.shadow.get_or_insert_with(|| {
            Shadow::new(Layout::new(&self.columns, &vec![true; self.columns.len()], &self.key, 0))
        })
    }

    pub(crate) fn is_read(&self, column: usize) -> bool {
        self.unread.get(column) != Some(&true)
    }

    pub(crate) fn is_declared(&self) -> bool {
        self.is_declared
    }

    /// The value of a column that a row leaves out.
    pub(crate) fn default_of(&self, column: usize) -> Result<Value, String> {
        default_of(&self.columns[column], self.is_read(column))
    }

    pub(crate) fn key_of(&self, row: &[Value]) -> Vec<Value> {
        self.key.iter().map(|&column| row[column].clone()).collect()
    }

    fn name_columns(&mut self, first_row: &Object<'_>) -> Result<(), String> {
        if first_row.len() != self.columns.len() {
            return Err(format!(
                "{} has {} columns, and this row has {}",
                self.name.name,
                self.columns.len(),
                first_row.len()
            ));
        }
        for (column, name) in self.columns.iter_mut().zip(first_row.keys()) {
            *column = Column::new(name, column.ty());
        }
        self.named = true;
        Ok(())
    }

    /// The field for each column, if the object has one.
    pub(crate) fn fields<'a, 'o>(
        &mut self,
        object: &'o Object<'a>,
    ) -> Result<Vec<Option<Given<'a, 'o>>>, String> {
        if !self.named {
            self.name_columns(object)?;
        }
        let mut given = vec![None; self.columns.len()];
        let mut other = None;
        for (position, (name, &raw)) in object.iter().enumerate() {
            match column_of(position, name, object, &self.columns, Column::name) {
                Some(column) => given[column] = Some(Given { name, raw }),
                None => other = Some(name),
            }
        }
        // What is given for a generated column is ignored, so it is never missing.
        for (field, column) in given.iter_mut().zip(&self.columns) {
            if column.is_generated() {
                *field = Some(Given { name: "", raw: RawValue::NULL });
            }
        }
        let Some(other) = other else { return Ok(given) };
        let missing =
            (0..self.columns.len()).find(|&column| given[column].is_none() && self.is_read(column));
        let rename = match missing {
            None if self.other_fields => return Ok(given),
            None => String::new(),
            Some(column) => format!("; was {} renamed to {other}?", self.columns[column].name()),
        };
        let columns = Vec::from_iter(self.columns.iter().map(Column::name)).join(", ");
        Err(format!("{} has no column {other}; its columns are {columns}{rename}", self.name.name))
    }

    /// Adds what is known of the table beyond its columns.
    pub fn with_facts(self, facts: Facts) -> Self {
        Self {
            name: TableName { qualifier: facts.qualifier, ..self.name },
            unread: facts.layout.unread(),
            is_declared: facts.is_declared,
            shadow: Some(Shadow::new(facts.layout)),
            // With a key, an insert replaces a row, and may need that row's large values.
            needs_shadow: !facts.append_only || !self.key.is_empty(),
            ..self
        }
    }

    /// Like [`Target::remember`], for rows in the layout of its facts.
    pub fn remember_stored(&mut self, rows: &Chunk) {
        self.has_file |= !rows.is_empty();
        if self.needs_shadow {
            self.shadow().set_aside(rows);
        }
    }
}

pub(crate) fn find_target(targets: &[Target], name: &str) -> Result<usize, String> {
    let names = || targets.iter().map(|target| target.name.name.as_str());
    find_name(names(), name).ok_or_else(|| {
        format!(
            "the query has no relation {name:.80}; it reads {}",
            Vec::from_iter(names()).join(", ")
        )
    })
}
