//! A maintained query result, and the questions that it answers.

use cq_storage::{Dictionary, Meter};
use cq_syntax::{Column, Query, RelationId};
use cq_value::Value;

use crate::builder::{Settings, find_relation};
use crate::output::Output;
use crate::relation::Relation;
use crate::runtime::Runtime;
use crate::shape::Shape;
use crate::step::Scratch;
use crate::{Error, ErrorKind, Plan, Rows, ViewBuilder};

/// The result of a query, kept up to date under inserts and deletes.
///
/// A view is `Send` and `Sync`, and reading takes `&self`, so readers can share one behind a lock.
#[derive(Debug)]
pub struct View {
    pub(crate) settings: Settings,
    pub(crate) shape: Shape,
    pub(crate) plan: Plan,
    pub(crate) relations: Vec<Relation>,
    pub(crate) runtime: Runtime,
    pub(crate) output: Output,
    pub(crate) dictionary: Dictionary,
    pub(crate) meter: Meter,
    pub(crate) scratch: Scratch,
}

impl View {
    /// Starts a view of this query.
    pub fn builder(query: &Query) -> ViewBuilder {
        ViewBuilder::new(query)
    }

    /// Its query.
    pub fn query(&self) -> &Query {
        &self.settings.query
    }

    /// How it is maintained, and what each update costs.
    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// The columns of the result. A Boolean query has none, and one empty row if it is true.
    pub fn columns(&self) -> &[Column] {
        &self.output.columns
    }

    /// The relation with this name, in any letter case. Resolve it once, and use it for updates.
    pub fn relation(&self, name: &str) -> Result<RelationId, Error> {
        find_relation(self.query(), name)
    }

    /// The columns that a row of a relation has; none for a relation of another query.
    pub fn columns_of(&self, relation: RelationId) -> &[Column] {
        self.relations.get(relation.index()).map_or(&[], |relation| &relation.schema.columns)
    }

    /// The positions of a relation's primary key, if it has one.
    pub fn key_of(&self, relation: RelationId) -> Option<&[usize]> {
        self.relations.get(relation.index())?.schema.keys.first().map(Vec::as_slice)
    }

    /// The result, in no set order and with constant delay. `ORDER BY` sorts it first.
    pub fn rows(&self) -> Rows<'_> {
        Rows::new(self, Vec::new())
    }

    /// The rows in which these result columns have these values. Here NULL matches NULL.
    ///
    /// The delay is constant if the columns are all of them, those given to [`ViewBuilder::index`],
    /// or the whole of some views at the top of the plan; a static view adds a binary search. Other
    /// columns are filtered for.
    pub fn rows_where<'n>(
        &self,
        given: impl IntoIterator<Item = (&'n str, impl Into<Value>)>,
    ) -> Result<Rows<'_>, Error> {
        let wanted =
            given.into_iter().map(|(name, value)| Ok((self.output.find(name)?, value.into())));
        Ok(Rows::new(self, wanted.collect::<Result<_, Error>>()?))
    }

    /// Whether the result has this row.
    pub fn contains(&self, row: impl IntoIterator<Item = impl Into<Value>>) -> bool {
        let wanted: Vec<(usize, Value)> = row.into_iter().map(Into::into).enumerate().collect();
        wanted.len() == self.columns().len() && Rows::new(self, wanted).next_ref().is_some()
    }

    /// Whether the result has no row.
    pub fn is_empty(&self) -> bool {
        match &self.output.select {
            select if select.having.is_some() || select.is_ordered() => self.count() == Ok(0),
            _ => self.runtime.is_empty() && !self.output.total,
        }
    }

    /// The number of rows, found without listing them: in one pass over the stored views, or in
    /// constant time after [`ViewBuilder::maintain_count`]. Only `HAVING` makes it visit the groups.
    pub fn count(&self) -> Result<u128, Error> {
        let select = &self.output.select;
        if select.having.is_some() {
            let mut rows = self.rows();
            let count = rows.by_ref().count() as u128;
            return rows.error().cloned().map_or(Ok(count), Err);
        }
        let count = if self.output.total { 1.into() } else { self.runtime.count() };
        let count =
            count.to_u128().ok_or_else(|| ErrorKind::CountOverflow { count: count.to_string() })?;
        Ok(count
            .saturating_sub(select.offset.into())
            .min(select.limit.map_or(u128::MAX, u128::from)))
    }

    /// The bytes that count against the memory limit: an upper estimate of what the rows take.
    pub fn memory_used(&self) -> usize {
        self.meter.used()
    }

    /// Replaces the contents of a table, most often a static one that has changed after all.
    ///
    /// The view is planned and built anew, and keeps the rows of its other relations. Until that has
    /// worked, the old view stays, so both are in memory for a while.
    pub fn replace_table(
        &mut self,
        relation: &str,
        rows: impl IntoIterator<Item = impl IntoIterator<Item = impl Into<Value>>>,
    ) -> Result<(), Error> {
        let replaced = self.relation(relation)?;
        *self =
            self.copy(self.settings.memory_limit, Some(replaced)).table(relation, rows).build()?;
        Ok(())
    }

    /// A builder with the same settings and rows.
    pub(crate) fn copy(&self, memory_limit: usize, except: Option<RelationId>) -> ViewBuilder {
        let mut builder = ViewBuilder::with(self.settings.clone()).memory_limit(memory_limit);
        for (_, relation) in self
            .relations
            .iter()
            .enumerate()
            .filter(|(index, _)| except != Some(RelationId::new(*index)))
        {
            let rows = self.runtime.stored_rows(relation);
            builder = builder.table(
                &relation.schema.name,
                rows.iter().map(|row| row.iter().map(|&word| self.dictionary.decode(word))),
            );
        }
        builder
    }
}
