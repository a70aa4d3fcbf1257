//! A row of a query's answer.

use std::ops::Range;
use std::sync::Arc;

use fallible_iterator::FallibleIterator;
use postgres_protocol::message::backend::{DataRowBody, RowDescriptionBody};
use postgres_types::{FromSql, Oid, Type};

use super::wire::unexpected;
use crate::error::{Error, Result};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ResultColumn {
    pub(crate) name: String,
    type_oid: Oid,
    modifier: i32,
}

pub(crate) struct Row {
    columns: Arc<[ResultColumn]>,
    body: DataRowBody,
    /// Per column, where the body has its value. `None` is NULL.
    cells: Vec<Option<Range<usize>>>,
}

/// A column's position, or its name.
pub(crate) trait Selector {
    fn position(&self, columns: &[ResultColumn]) -> Option<usize>;
}

impl Selector for usize {
    fn position(&self, columns: &[ResultColumn]) -> Option<usize> {
        Some(*self).filter(|&position| position < columns.len())
    }
}

impl Selector for &str {
    fn position(&self, columns: &[ResultColumn]) -> Option<usize> {
        columns.iter().position(|column| column.name == *self)
    }
}

impl ResultColumn {
    pub(crate) fn has_type_of(&self, other: &Self) -> bool {
        self.type_oid == other.type_oid && self.modifier == other.modifier
    }
}

pub(super) fn columns(body: &RowDescriptionBody) -> Result<Arc<[ResultColumn]>> {
    let columns = body.fields().map(|field| {
        Ok(ResultColumn {
            name: field.name().to_owned(),
            type_oid: field.type_oid(),
            modifier: field.type_modifier(),
        })
    });
    Ok(columns.collect::<Vec<_>>()?.into())
}

impl Row {
    pub(super) fn new(columns: &Arc<[ResultColumn]>, body: DataRowBody) -> Result<Self> {
        let cells: Vec<_> = body.ranges().collect()?;
        if cells.len() != columns.len() {
            return Err(unexpected());
        }
        Ok(Self { columns: columns.clone(), body, cells })
    }

    pub(crate) fn get<'a, T: FromSql<'a>>(&'a self, column: impl Selector) -> Result<T> {
        let position = column.position(&self.columns).ok_or_else(unexpected)?;
        let ty = Type::from_oid(self.columns[position].type_oid)
            .filter(T::accepts)
            .ok_or_else(unexpected)?;
        let bytes = self.cells[position].clone().map(|range| &self.body.buffer()[range]);
        T::from_sql_nullable(&ty, bytes).map_err(Error::refused)
    }
}
