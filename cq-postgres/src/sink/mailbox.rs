//! What the tables still lack. Changes cancel here, so it never outgrows two states of the views.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use cq_engine::Value;
use cq_run::Position;

use crate::error::{Error, Result};

/// The copies that each row gains or loses; never 0.
pub(super) type Net = HashMap<Vec<Value>, i64>;

#[derive(Debug)]
pub(super) struct RowChange {
    pub(super) view: usize,
    pub(super) row: Vec<Value>,
    pub(super) copies: i64,
}

/// All rows of a view, as `COPY` reads them.
pub(super) type Listing = String;

/// What one transaction is to write. It always ends between two steps.
#[derive(Debug)]
pub(super) struct Delivery {
    /// Whether it starts from tables of which nothing is known. Each view then has a listing, or an error.
    pub(super) is_first: bool,
    /// Per view, the rows that replace the table's.
    pub(super) listings: Vec<Option<Listing>>,
    /// Per view, the changes after that.
    pub(super) changes: Vec<Net>,
    /// Per view, why its table lags.
    pub(super) errors: Vec<Option<String>>,
    pub(super) position: Option<Position>,
}

/// What the writer can use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Demand {
    /// It has no connection.
    Nothing,
    /// It does not know what the tables hold.
    Listings,
    Changes,
}

#[derive(Debug)]
pub(super) struct Mailbox {
    state: Mutex<State>,
    posted: Condvar,
}

#[derive(Debug)]
struct State {
    demand: Result<Demand>,
    due: Delivery,
    /// Whether the position or the errors differ from those that were last taken.
    has_moved: bool,
    /// Since when the mailbox has had something that the writer has not taken.
    due_since: Option<Instant>,
    /// The same for all that the writer has taken or dropped since its last commit.
    taken_since: Option<Instant>,
    is_closed: bool,
}

impl Delivery {
    fn has_rows(&self) -> bool {
        self.is_first
            || self.listings.iter().any(Option::is_some)
            || self.changes.iter().any(|net| !net.is_empty())
    }

    fn take(&mut self) -> Self {
        Self {
            is_first: std::mem::take(&mut self.is_first),
            listings: self.listings.iter_mut().map(Option::take).collect(),
            errors: self.errors.clone(),
            changes: self.changes.iter_mut().map(std::mem::take).collect(),
            position: self.position,
        }
    }
}

impl State {
    fn set_errors(&mut self, errors: &[Option<String>]) {
        if self.due.errors != errors {
            self.due.errors = errors.to_vec();
            self.has_moved = true;
        }
    }
}

impl Mailbox {
    pub(super) fn new(views: usize) -> Self {
        let due = Delivery {
            is_first: false,
            listings: vec![None; views],
            errors: vec![None; views],
            changes: vec![Net::new(); views],
            position: None,
        };
        let state = State {
            demand: Ok(Demand::Listings),
            due,
            has_moved: false,
            due_since: None,
            taken_since: None,
            is_closed: false,
        };
        Self { state: Mutex::new(state), posted: Condvar::new() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// An error once the writer has given up.
    pub(super) fn demand(&self) -> Result<Demand> {
        self.state().demand.clone()
    }

    /// Drops what was due, since it builds on a state that the tables may not have.
    pub(super) fn set_demand(&self, demand: std::result::Result<Demand, Error>) {
        let mut state = self.state();
        state.due.take();
        state.demand = demand;
        self.posted.notify_one();
    }

    /// Adds a step, if changes are in demand. Returns the demand.
    pub(super) fn post_changes(
        &self,
        changes: impl Iterator<Item = RowChange>,
        errors: &[Option<String>],
        position: Option<Position>,
    ) -> Result<Demand> {
        let mut state = self.state();
        let demand = state.demand.clone()?;
        // While the source is out of reach, the views stay where they were.
        if position.is_some() && position != state.due.position {
            state.due.position = position;
            state.has_moved = true;
        }
        state.set_errors(errors);
        if demand != Demand::Changes {
            state.due_since.get_or_insert_with(Instant::now);
            return Ok(demand);
        }
        for RowChange { view, row, copies } in changes {
            match state.due.changes[view].entry(row) {
                Entry::Occupied(entry) if *entry.get() == -copies => {
                    entry.remove();
                }
                entry => *entry.or_default() += copies,
            }
        }
        if state.has_moved || state.due.has_rows() {
            state.due_since.get_or_insert_with(Instant::now);
        } else {
            state.due_since = None;
        }
        self.posted.notify_one();
        Ok(demand)
    }

    /// Adds listings as of the last step that was posted, which were made under this demand.
    pub(super) fn post_listings(
        &self,
        demand: Demand,
        listings: Vec<Option<Listing>>,
        errors: &[Option<String>],
    ) {
        let mut state = self.state();
        // If the writer has lost its tables meanwhile, it will ask for all.
        if state.demand.as_ref().ok() != Some(&demand) {
            return;
        }
        for (view, listing) in
            listings.into_iter().enumerate().filter(|(_, listing)| listing.is_some())
        {
            state.due.listings[view] = listing;
            state.due.changes[view].clear();
        }
        state.set_errors(errors);
        state.due.is_first |= demand == Demand::Listings;
        state.demand = Ok(Demand::Changes);
        self.posted.notify_one();
    }

    /// The writer has committed all that it has taken.
    pub(super) fn mark_written(&self) {
        self.state().taken_since = None;
    }

    /// When the views moved on from what the tables have.
    pub(super) fn behind_since(&self) -> Option<Instant> {
        let state = self.state();
        state.taken_since.or(state.due_since)
    }

    pub(super) fn close(&self) {
        self.state().is_closed = true;
        self.posted.notify_one();
    }

    pub(super) fn is_closed(&self) -> bool {
        self.state().is_closed
    }

    /// Waits for rows. A new position alone is worth writing only from `heartbeat` on. `None` at the end.
    pub(super) fn take(&self, heartbeat: Instant) -> Option<Delivery> {
        let mut state = self.state();
        loop {
            let is_time = state.is_closed || Instant::now() >= heartbeat;
            let is_due = state.due.has_rows() || state.has_moved && is_time;
            match state.demand {
                Ok(Demand::Changes) if is_due => {
                    state.has_moved = false;
                    state.taken_since = state.taken_since.or(state.due_since);
                    state.due_since = None;
                    return Some(state.due.take());
                }
                Ok(_) if !state.is_closed => {}
                _ => return None,
            }
            state = match heartbeat.checked_duration_since(Instant::now()) {
                Some(rest) => {
                    self.posted.wait_timeout(state, rest).unwrap_or_else(PoisonError::into_inner).0
                }
                None if !is_time => state,
                None => self.posted.wait(state).unwrap_or_else(PoisonError::into_inner),
            };
        }
    }
}
