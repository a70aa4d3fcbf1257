//! Ties one of the views' tables to the database's: which columns are read, and how their text becomes rows.

use std::borrow::Cow;

use cq_block::{BadCell, Cell, Layout, Parcel};
use cq_engine::{Action, Mark, RelationId, TableInfo, Value};
use cq_syntax::Labels;
use postgres_protocol::escape::escape_identifier as quoted;

use crate::catalog::{Column, Table};
use crate::error::{Error, Result};
use crate::host::TypeHost;
use crate::large::FIRST_THRESHOLD;
use crate::spellings::Spellings;

/// A row's text, per field. `None` is NULL.
pub(crate) type Cells<'a> = [Option<Cow<'a, str>>];

#[derive(Debug)]
pub(crate) struct Binding {
    pub(crate) id: RelationId,
    /// With its schema, and quoted as SQL needs it.
    pub(crate) name: String,
    /// Quoted too.
    pub(crate) schema: String,
    pub(crate) layout: Layout,
    pub(crate) accepts: Accepts,
    /// The columns that some view or the key needs, a dynamic table's key first. The others are never read.
    pub(crate) fields: Vec<Field>,
    /// The generated columns that the views compute from those.
    computed: Vec<Column>,
    /// The names of the key's columns.
    pub(crate) key: Vec<String>,
    /// Values of this many bytes are [remembered](crate::large).
    pub(crate) threshold: usize,
    /// See [`TypeHost::narrow_encoding`].
    narrow_encoding: Option<String>,
    /// Per column of the layout.
    field_of: Vec<Option<usize>>,
}

/// The changes that the plan allows for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Accepts {
    Nothing,
    Inserts,
    All,
}

#[derive(Debug)]
pub(crate) struct Field {
    /// As it was when the views were planned.
    pub(crate) column: Column,
    spellings: Option<Spellings>,
    /// Those of an enum whose order the views rely on.
    sorted_labels: Option<Labels>,
}

impl Binding {
    pub(crate) fn new(
        id: RelationId,
        info: &TableInfo,
        table: &Table,
        host: &TypeHost,
    ) -> Result<Self> {
        let layout = info.layout.clone();
        let name = table.root().name.clone();
        let key = info.keys.first().into_iter().flatten();
        let key = Vec::from_iter(key.map(|&column| info.columns[column].name().to_owned()));
        if key != table.key() || layout.columns() != table.columns.len() {
            return Err(Error::refused(format!(
                "the columns and the key of {name} must be the database's"
            )));
        }
        let field_of = Vec::from_iter((0..layout.columns()).map(|column| layout.position(column)));
        let mut stored = Vec::from_iter(
            field_of.iter().zip(&table.columns).filter(|(field, _)| field.is_some()),
        );
        stored.sort_by_key(|(field, _)| **field);
        let field = |(_, column): (_, &Column)| Field {
            column: column.clone(),
            spellings: host.spellings(&column.ty.bare_name),
            sorted_labels: column.ty.labels.as_ref().and_then(|labels| host.sorted_labels(labels)),
        };
        let fields = stored.into_iter().map(field).collect();
        let accepts = match info.mark {
            Mark::Static => Accepts::Nothing,
            Mark::Dynamic if info.append_only => Accepts::Inserts,
            Mark::Dynamic => Accepts::All,
        };
        Ok(Self {
            id,
            name,
            schema: quoted(&table.schema),
            layout,
            accepts,
            fields,
            computed: table
                .columns
                .iter()
                .filter(|own| host.is_computed(&info.name, &own.name))
                .cloned()
                .collect(),
            key,
            threshold: FIRST_THRESHOLD,
            narrow_encoding: host.narrow_encoding(),
            field_of,
        })
    }

    /// Refuses a table, as it is now, that lacks something which the views were planned on.
    pub(crate) fn check(&self, table: Option<Table>) -> Result<Table> {
        let name = &self.name;
        let changed = |what: String| {
            Error::refused(format!("{what}; mend the views if need be, and start cq again"))
        };
        let table = table
            .ok_or_else(|| changed(format!("the table {name} has been dropped or renamed")))?;
        for planned in self.fields.iter().map(|field| &field.column).chain(&self.computed) {
            let subject = format!("the column {} of {name}", planned.name);
            let column = table
                .column(&planned.name)
                .ok_or_else(|| changed(format!("{subject} has been dropped or renamed")))?;
            let old = &planned.ty;
            let new = &column.ty;
            if old.name != new.name {
                return Err(changed(format!(
                    "{subject} has changed its type from {} to {}",
                    old.declared, new.declared
                )));
            }
            if planned.generated != column.generated {
                return Err(changed(format!("{subject} is generated in another way")));
            }
            if old.collation != new.collation {
                return Err(changed(format!("{subject} has changed its collation")));
            }
        }
        for Field { column, sorted_labels, .. } in &self.fields {
            let labels = table.column(&column.name).and_then(|own| own.ty.labels.as_ref());
            let ranks = labels
                .into_iter()
                .flatten()
                .filter_map(|label| sorted_labels.as_ref()?.rank(label));
            if !ranks.is_sorted() {
                return Err(changed(format!(
                    "the labels of {} have changed their order",
                    column.ty.name
                )));
            }
        }
        if !self.key.is_empty() && table.has_heirs {
            return Err(changed(format!("another table now inherits from {name}")));
        }
        if !self.key.is_empty() && table.key() != self.key {
            return Err(changed(format!(
                "({}) is no longer the key of {name}",
                self.key.join(", ")
            )));
        }
        Ok(table)
    }

    /// Refuses text on which the views could differ from the database.
    pub(crate) fn check_text(&self, cells: &Cells<'_>) -> Result<()> {
        for (Field { column, sorted_labels, .. }, cell) in self.fields.iter().zip(cells) {
            if let (Some(labels), Some(label)) = (sorted_labels, cell)
                && labels.rank(label).is_none()
            {
                return Err(Error::refused(format!(
                    "the views sort by {}, which has gained the label {label}; start cq again",
                    column.ty.name
                )));
            }
        }
        let Some(encoding) = &self.narrow_encoding else { return Ok(()) };
        let Some(field) =
            cells.iter().position(|cell| cell.as_ref().is_some_and(|text| !text.is_ascii()))
        else {
            return Ok(());
        };
        Err(Error::refused(format!(
            "column {} of {} has text beyond ASCII, and the views measure, cut or sort text, which cq does as in UTF8; \
             the database's encoding is {encoding}",
            self.fields[field].column.name, self.name
        )))
    }

    /// What the layout encodes for one of its columns.
    pub(crate) fn cell<'a>(&self, cells: &'a Cells<'_>, column: usize) -> Cell<'a> {
        let Some((field, Some(text))) =
            self.field_of[column].map(|field| (&self.fields[field], &cells[field]))
        else {
            return Cell::Value(Value::Null);
        };
        match &field.spellings {
            Some(spellings) => Cell::Value(spellings.unify(text).into()),
            None => Cell::Text(text),
        }
    }

    pub(crate) fn bad_cell(&self, BadCell { column, cause }: BadCell) -> Error {
        let name = self.field_of[column].map_or("", |field| &self.fields[field].column.name);
        Error::refused(format!("column {name} of {}: {cause}", self.name))
    }

    pub(crate) fn push(
        &self,
        updates: &mut Parcel,
        action: Action,
        cells: &Cells<'_>,
    ) -> Result<()> {
        // A key of all columns would be taken for a whole row, in another order.
        if action == Action::Delete
            && !self.key.is_empty()
            && self.key.len() < self.layout.columns()
        {
            let value = |&column: &usize| match self.cell(cells, column) {
                Cell::Text(text) => text.into(),
                Cell::Value(value) => value,
                Cell::Encoded(_) => Value::Null,
            };
            updates.push_values(self.id.index(), action, self.layout.key().iter().map(value));
            return Ok(());
        }
        let cell = |column, _| Ok(self.cell(cells, column));
        updates
            .push_encoded(self.id.index(), action, &self.layout, cell)
            .map_err(|cell| self.bad_cell(cell))
    }
}
