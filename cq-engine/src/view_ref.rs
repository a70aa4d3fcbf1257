//! The questions that a view answers.

use cq_plan::{Error, ErrorKind, OnFailure, Plan};
use cq_storage::Stop;
use cq_syntax::{Column, Query};
use cq_value::Value;

use crate::list::rows::{Bounds, Rows};
use crate::list::systems::{TransitionSystem, transition_system};
use crate::update::stage::Stage;
use crate::update::state::State;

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
    pub(crate) stage: &'a Stage,
    pub(crate) state: &'a State,
}

impl<'a> ViewRef<'a> {
    #[inline]
    pub(crate) fn new(state: &'a State, index: usize) -> Self {
        Self { id: ViewId(index), stage: &state.stages[index], state }
    }

    /// The error of a view that some row [spoils as a whole](cq_plan::Fallout::View).
    #[inline]
    pub(crate) fn failure(self) -> Option<Error> {
        if self.state.settings.on_failure == OnFailure::Refuse {
            return None;
        }
        self.state.failure_under(self.id.0)
    }

    /// The error for a failure that has reached its result.
    pub(crate) fn explain(self, failure: &cq_value::Error) -> Error {
        self.state.explain(failure, self.id.0)
    }

    /// Whether only a listing can tell how many rows it has.
    fn must_be_listed(self) -> bool {
        self.stage.definition.output.select.having.is_some() || self.stage.failures.are_carried()
    }

    /// What names it to [`Step::changes`](crate::Step::changes).
    pub fn id(self) -> ViewId {
        self.id
    }

    /// Its query, whose name is the view's.
    pub fn query(self) -> &'a Query {
        &self.state.settings.views[self.id.0].query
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
        Rows::new(self, Vec::new(), Bounds::default())
    }

    /// As [`View::rows_where`](crate::View::rows_where).
    pub fn rows_where<'n>(
        self,
        given: impl IntoIterator<Item = (&'n str, impl Into<Value>)>,
    ) -> Result<Rows<'a>, Error> {
        let wanted = given
            .into_iter()
            .map(|(name, value)| Ok((self.stage.definition.output.find(name)?, value.into())));
        Ok(Rows::new(self, wanted.collect::<Result<_, Error>>()?, Bounds::default()))
    }

    /// Whether the result has this row.
    pub fn contains(self, row: impl IntoIterator<Item = impl Into<Value>>) -> bool {
        let wanted: Vec<(usize, Value)> = row.into_iter().map(Into::into).enumerate().collect();
        wanted.len() == self.columns().len()
            && Rows::new(self, wanted, Bounds::default()).next_ref().is_some()
    }

    /// Whether the result has no row.
    pub fn is_empty(self) -> bool {
        let output = &self.stage.definition.output;
        if self.must_be_listed() || output.select.is_ordered() {
            return self.count() == Ok(0);
        }
        self.stage.is_empty() && !output.is_ungrouped
    }

    /// As [`View::count`](crate::View::count).
    pub fn count(self) -> Result<u128, Error> {
        self.count_until(Stop::default())
    }

    /// The same, until `stop` is due. The count may then be too low.
    pub fn count_until(self, mut stop: Stop) -> Result<u128, Error> {
        if let Some(error) = self.failure() {
            return Err(error);
        }
        if let Some(ranking) = &self.stage.ranking {
            let shown = ranking.shown().take_while(|_| !stop.looks_due());
            return Ok(shown.map(|(_, copies)| copies.unsigned_abs()).sum());
        }
        let output = &self.stage.definition.output;
        if self.must_be_listed() {
            let mut rows = Rows::new(self, Vec::new(), Bounds { rows: None, stop });
            let count = rows.by_ref().count() as u128;
            return rows.error().cloned().map_or(Ok(count), Err);
        }
        let count = if output.is_ungrouped { 1.into() } else { self.stage.count(&stop) };
        let count =
            count.to_u128().ok_or_else(|| ErrorKind::CountOverflow { count: count.to_string() })?;
        Ok(count
            .saturating_sub(output.select.offset.into())
            .min(output.select.limit.map_or(u128::MAX, u128::from)))
    }

    /// As [`View::transition_system`](crate::View::transition_system).
    pub fn transition_system(self, block: usize) -> Option<TransitionSystem> {
        transition_system(self.stage, &self.state.resources.dictionary, block)
    }

    /// The rows in which the columns at these positions have these values. It refuses text that no value of its column is spelled as.
    pub fn rows_within(
        self,
        given: Vec<(usize, Value)>,
        bounds: Bounds,
    ) -> Result<Rows<'a>, Error> {
        for (column, value) in given.iter().filter(|(_, value)| value.as_str().is_some()) {
            let column = &self.columns()[*column];
            let Some(ty) = column.ty().filter(|ty| !ty.is_numeric() || value.to_decimal().is_err())
            else {
                continue;
            };
            if let Some(cause) = value.cast(ty).err() {
                return Err(
                    ErrorKind::Value { place: format!("column {}", column.name()), cause }.into()
                );
            }
        }
        Ok(Rows::new(self, given, bounds))
    }

    /// Whether a column is not computed, so that an index could serve it.
    pub fn can_index(self, column: usize) -> bool {
        let output = &self.stage.definition.output;
        output.variable(column).is_some() && !output.select.is_limited()
    }
}
