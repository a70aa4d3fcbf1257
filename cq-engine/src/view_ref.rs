//! The questions that a view answers.

use cq_storage::{Dictionary, Stop};
use cq_syntax::{Column, Query};
use cq_value::Value;

use crate::error::{Error, ErrorKind};
use crate::list::rows::{Bounds, Rows};
use crate::planning::plan::Plan;
use crate::planning::systems::{TransitionSystem, transition_system};
use crate::update::stage::Stage;

/// A view of a [`Database`](crate::Database), numbered in the order of its queries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ViewId(pub(crate) usize);

impl ViewId {
    /// Its position, counted from 0.
    pub fn index(self) -> usize {
        self.0
    }
}

/// One view of a [`Database`](crate::Database), to read.
#[derive(Clone, Copy, Debug)]
pub struct ViewRef<'a> {
    pub(crate) id: ViewId,
    pub(crate) query: &'a Query,
    pub(crate) stage: &'a Stage,
    pub(crate) dictionary: &'a Dictionary,
}

impl<'a> ViewRef<'a> {
    /// What names it to [`Step::changes`](crate::Step::changes).
    pub fn id(self) -> ViewId {
        self.id
    }

    /// Its query, whose name is the view's.
    pub fn query(self) -> &'a Query {
        self.query
    }

    /// How it is maintained, and what each update costs.
    pub fn plan(self) -> &'a Plan {
        &self.stage.plan
    }

    /// As [`View::columns`](crate::View::columns).
    pub fn columns(self) -> &'a [Column] {
        &self.stage.definition.output.columns
    }

    /// As [`View::rows`](crate::View::rows).
    pub fn rows(self) -> Rows<'a> {
        Rows::new(self.stage, self.dictionary, Vec::new(), Bounds::default())
    }

    /// As [`View::rows_where`](crate::View::rows_where).
    pub fn rows_where<'n>(
        self,
        given: impl IntoIterator<Item = (&'n str, impl Into<Value>)>,
    ) -> Result<Rows<'a>, Error> {
        let wanted = given
            .into_iter()
            .map(|(name, value)| Ok((self.stage.definition.output.find(name)?, value.into())));
        Ok(Rows::new(
            self.stage,
            self.dictionary,
            wanted.collect::<Result<_, Error>>()?,
            Bounds::default(),
        ))
    }

    /// Whether the result has this row.
    pub fn contains(self, row: impl IntoIterator<Item = impl Into<Value>>) -> bool {
        let wanted: Vec<(usize, Value)> = row.into_iter().map(Into::into).enumerate().collect();
        wanted.len() == self.columns().len()
            && Rows::new(self.stage, self.dictionary, wanted, Bounds::default())
                .next_ref()
                .is_some()
    }

    /// Whether the result has no row.
    pub fn is_empty(self) -> bool {
        let output = &self.stage.definition.output;
        if output.select.having.is_some() || output.select.is_ordered() {
            return self.count() == Ok(0);
        }
        self.stage.runtime.is_empty() && !output.is_ungrouped
    }

    /// As [`View::count`](crate::View::count).
    pub fn count(self) -> Result<u128, Error> {
        self.count_until(Stop::default())
    }

    /// If it is stopped, the count may be too low.
    pub(crate) fn count_until(self, mut stop: Stop) -> Result<u128, Error> {
        if let Some(ranking) = &self.stage.ranking {
            let shown = ranking.shown().take_while(|_| !stop.looks_due());
            return Ok(shown.map(|(_, copies)| copies.unsigned_abs()).sum());
        }
        let output = &self.stage.definition.output;
        if output.select.having.is_some() {
            let mut rows =
                Rows::new(self.stage, self.dictionary, Vec::new(), Bounds { rows: None, stop });
            let count = rows.by_ref().count() as u128;
            return rows.error().cloned().map_or(Ok(count), Err);
        }
        let count = if output.is_ungrouped { 1.into() } else { self.stage.runtime.count(stop) };
        let count =
            count.to_u128().ok_or_else(|| ErrorKind::CountOverflow { count: count.to_string() })?;
        Ok(count
            .saturating_sub(output.select.offset.into())
            .min(output.select.limit.map_or(u128::MAX, u128::from)))
    }

    /// As [`View::transition_system`](crate::View::transition_system).
    pub fn transition_system(self, block: usize) -> Option<TransitionSystem> {
        transition_system(self.stage, self.dictionary, block)
    }
}
