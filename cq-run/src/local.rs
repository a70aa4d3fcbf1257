//! One worker, which is just a database.

use std::collections::BTreeMap;

use cq_engine::{Batch, Database, Misses, Op, Step, Value, ViewId, ViewRef};

use crate::engine::{Acceptance, Engine};
use crate::error::Error;
use crate::sink::{Change, Emit, Notice, Sink};

pub(crate) struct Local<'a> {
    database: &'a mut Database,
    emit: Emit,
    /// Whether the sink has had step 0.
    started: bool,
    /// Per table.
    misses: Vec<Misses>,
    row: Vec<Value>,
}

fn for_each_row(
    view: ViewRef<'_>,
    mut take: impl FnMut(&[Value]) -> Result<(), Error>,
) -> Result<(), Error> {
    let mut rows = view.rows();
    let mut values = Vec::new();
    while let Some(row) = rows.next_ref() {
        values.clear();
        values.extend(row.values());
        // A row on which an expression has failed is wrong, and is not given out.
        if rows.error().is_some() {
            break;
        }
        take(&values)?;
    }
    Ok(rows.error().cloned().map_or(Ok(()), Err)?)
}

/// Whether the sink wants as many changes of a view as these states of it have rows.
fn is_wanted_whole(
    view: usize,
    states: &[ViewRef<'_>],
    sink: &mut dyn Sink,
) -> Result<bool, Error> {
    let wanted = match sink.wanted_changes(view) {
        0 => return Ok(false),
        u64::MAX => return Ok(true),
        wanted => u128::from(wanted),
    };
    let rows = states
        .iter()
        .try_fold(0_u128, |rows, state| state.count().map(|own| rows.saturating_add(own)))?;
    if rows > wanted {
        sink.notice(Notice::ChangesLeftOut { view, failure: None });
    }
    Ok(rows <= wanted)
}

/// The copies that each row gains or loses between two states of a view.
fn difference(old: ViewRef<'_>, new: ViewRef<'_>) -> Result<BTreeMap<Vec<Value>, i64>, Error> {
    let mut net = BTreeMap::new();
    for (view, weight) in [(old, -1), (new, 1)] {
        for_each_row(view, |row| {
            *net.entry(row.to_vec()).or_default() += weight;
            Ok(())
        })?;
    }
    net.retain(|_, copies| *copies != 0);
    Ok(net)
}

impl<'a> Local<'a> {
    pub(crate) fn new(database: &'a mut Database, emit: Emit) -> Result<Self, Error> {
        if emit == Emit::Changes {
            database.start_feed()?;
        }
        Ok(Self { database, emit, started: false, misses: Vec::new(), row: Vec::new() })
    }

    /// The most changes that the sink wants of any view in one step.
    fn most_wanted(&self, sink: &dyn Sink) -> u64 {
        if self.emit != Emit::Changes {
            return 0;
        }
        (0..self.database.views().len()).map(|view| sink.wanted_changes(view)).max().unwrap_or(0)
    }

    /// Whether a step is refused if an expression of a result fails on one of its changes. To know that is to
    /// list them all, which a sink that wants only some must not wait for.
    fn checks_results(&self, sink: &dyn Sink) -> bool {
        self.most_wanted(sink) == u64::MAX && !self.database.keeps_failures()
    }

    /// Tells the sink of a view that cannot be listed, if the run goes on without it. Otherwise gives the error back.
    fn excuse(&self, view: usize, error: Error, sink: &mut dyn Sink) -> Result<(), Error> {
        let goes_on = self.database.keeps_failures() || sink.wanted_changes(view) < u64::MAX;
        match error {
            Error::Engine(failure) if self.emit == Emit::Changes && goes_on => {
                sink.notice(Notice::ChangesLeftOut { view, failure: Some(failure) });
                Ok(())
            }
            error => Err(error),
        }
    }

    fn list(&self, sink: &mut dyn Sink) -> Result<(), Error> {
        for view in self.database.views() {
            self.list_view(view, sink)
                .or_else(|error| self.excuse(view.id().index(), error, sink))?;
        }
        Ok(())
    }

    fn list_view(&self, view: ViewRef<'_>, sink: &mut dyn Sink) -> Result<(), Error> {
        let index = view.id().index();
        if self.emit == Emit::Changes && !is_wanted_whole(index, &[view], sink)? {
            return Ok(());
        }
        for_each_row(view, |row| {
            Ok(sink.row(Change { view: index, step: 0, op: Op::Insert, row })?)
        })
    }

    fn apply_with_changes(
        &mut self,
        step: u64,
        batch: &Batch,
        sink: &mut dyn Sink,
    ) -> Result<Acceptance, Error> {
        let checks_results = self.checks_results(sink);
        let mut outcome = self.database.apply_with_changes(batch);
        if checks_results {
            outcome = outcome.and_then(cq_engine::Step::unless_result_fails);
        }
        let applied = match outcome {
            Ok(applied) => applied,
            Err(error) => return Ok(Err(error)),
        };
        for view in applied.database().views() {
            give_changes(&applied, view.id(), step, &mut self.row, sink)?;
        }
        Ok(Ok(()))
    }
}

/// Gives the sink as many changes of a view as it wants, and tells it if there are more. `values` is a buffer.
fn give_changes(
    applied: &Step<'_>,
    id: ViewId,
    step: u64,
    values: &mut Vec<Value>,
    sink: &mut dyn Sink,
) -> Result<(), Error> {
    let view = id.index();
    let mut room = sink.wanted_changes(view);
    if room == 0 {
        return Ok(());
    }
    let mut changes = applied.changes(id)?;
    while let Some((op, row)) = changes.next_ref() {
        values.clear();
        values.extend(row.values());
        // A row on which an expression has failed is wrong, and is not given out.
        if changes.error().is_some() {
            break;
        }
        if room == 0 {
            sink.notice(Notice::ChangesLeftOut { view, failure: None });
            break;
        }
        room -= 1;
        sink.row(Change { view, step, op, row: values })?;
    }
    if let Some(failure) = changes.error() {
        sink.notice(Notice::ChangesLeftOut { view, failure: Some(failure.clone()) });
    }
    Ok(())
}

impl Engine for Local<'_> {
    fn apply(
        &mut self,
        step: u64,
        batch: &Batch,
        sink: &mut dyn Sink,
    ) -> Result<Acceptance, Error> {
        let acceptance = if self.most_wanted(sink) > 0 {
            self.apply_with_changes(step, batch, sink)?
        } else {
            self.database.apply(batch)
        };
        let had_missed = self.missed_deletes() > 0;
        self.database.add_misses(&mut self.misses);
        if !had_missed && self.missed_deletes() > 0 {
            sink.notice(Notice::MissedDelete);
        }
        Ok(acceptance)
    }

    fn reload(
        &mut self,
        step: u64,
        mut database: Database,
        sink: &mut dyn Sink,
    ) -> Result<(), Error> {
        if self.emit == Emit::Changes {
            database.start_feed()?;
        }
        // All differences are found before any is given out, so that a failure shows no part of the step.
        let mut differences = Vec::new();
        for (view, (old, new)) in self.database.views().zip(database.views()).enumerate() {
            if self.emit != Emit::Changes {
                continue;
            }
            let is_wanted = is_wanted_whole(view, &[old, new], sink);
            match is_wanted
                .and_then(|is_wanted| is_wanted.then(|| difference(old, new)).transpose())
            {
                Ok(net) => differences.extend(net.map(|net| (view, net))),
                Err(error) => self.excuse(view, error, sink)?,
            }
        }
        *self.database = database;
        for (view, net) in differences {
            for (op, sign) in [(Op::Delete, -1), (Op::Insert, 1)] {
                for (row, copies) in &net {
                    (0..copies * sign)
                        .try_for_each(|_| sink.row(Change { view, step, op, row }))?;
                }
            }
        }
        Ok(())
    }

    fn database(&self) -> Option<&Database> {
        Some(self.database)
    }

    fn validate(&mut self, batch: &Batch) -> Acceptance {
        self.database.validate(batch)
    }

    fn attempt(&mut self, batch: &Batch, sink: &dyn Sink) -> Acceptance {
        if self.most_wanted(sink) == 0 {
            return self.database.attempt(batch);
        }
        let checks_results = self.checks_results(sink);
        let mut step = self.database.apply_with_changes(batch)?;
        if checks_results {
            step = step.unless_result_fails()?;
        }
        step.revert();
        Ok(())
    }

    fn catch_up(&mut self, sink: &mut dyn Sink) -> Result<(), Error> {
        if self.started || self.emit != Emit::Changes {
            return Ok(());
        }
        self.started = true;
        self.list(sink)
    }

    fn missed_deletes(&mut self) -> u64 {
        self.misses.iter().map(Misses::certain).sum()
    }

    fn finish(&mut self, sink: &mut dyn Sink) -> Result<(), Error> {
        match self.emit {
            Emit::Result => self.list(sink),
            Emit::Count => self
                .database
                .views()
                .try_for_each(|view| Ok(sink.count(view.id().index(), view.count()?)?)),
            Emit::Changes => Ok(()),
        }
    }
}
