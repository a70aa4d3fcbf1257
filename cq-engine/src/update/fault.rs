//! Finds the update for which a step has failed.

use cq_block::Parcel;
use cq_plan::{Error, ErrorKind};

use crate::update::failures::failure_of;
use crate::update::share::BLOCK;
use crate::update::state::State;
use crate::update::table::Table;

impl State {
    /// Undoes a step that has failed, and finds the update at fault.
    #[cold]
    pub(crate) fn fail(&mut self, error: Error, updates: &Parcel) -> Error {
        let last_applied = self.last_applied(updates);
        self.roll_back();
        match last_applied {
            Some(position) if error.is_limit() => error.at(position),
            // No update is at fault, and the caller wants no more work done.
            _ if self.resources.meter.stop.is_due() => error,
            _ => {
                let cause = if let ErrorKind::Value { cause, .. } = error.kind() {
                    Some(cause)
                } else {
                    None
                };
                match self.find_fault(updates, cause) {
                    Err(fault) => fault,
                    Ok(()) => error,
                }
            }
        }
    }

    /// The position of the update that ends the last round that was applied. Tables take their turns in order.
    ///
    /// It takes each request for an update. A truncation makes many, so after one it may name a later update.
    fn last_applied(&self, updates: &Parcel) -> Option<usize> {
        let tables = self.user_tables();
        let table = tables.iter().rposition(|table| table.requests.applied > 0)?;
        let own = updates.iter().enumerate().filter(|(_, update)| update.table == table);
        let (position, _) = own.take(tables[table].requests.applied).last()?;
        Some(position)
    }

    /// Finds the first update that `apply` would refuse whatever the tables hold. Nothing is applied.
    pub(crate) fn validate(&mut self, updates: &Parcel) -> Result<(), Error> {
        self.find_fault(updates, None)
    }

    /// The same, where this failure is known to reach a result, so that the update which brings it is at fault too.
    fn find_fault(
        &mut self,
        updates: &Parcel,
        reached: Option<&cq_value::Error>,
    ) -> Result<(), Error> {
        // A block does not say which update each of its rows is from, so then they are tried one by one.
        let outcome = self.try_range(updates, 0..updates.len(), reached).or_else(|_| {
            (0..updates.len()).try_for_each(|position| {
                self.try_range(updates, position..position + 1, reached)
                    .map_err(|error| error.at(position))
            })
        });
        self.begin();
        self.resources.dictionary.sweep();
        outcome
    }

    fn try_range(
        &mut self,
        updates: &Parcel,
        range: std::ops::Range<usize>,
        reached: Option<&cq_value::Error>,
    ) -> Result<(), Error> {
        self.begin();
        updates.range(range).try_for_each(|update| self.receive(update))?;
        for Table { requests, shards, .. } in &mut self.tables {
            let screen = &mut shards[0].screen;
            if !screen.can_fail() {
                continue;
            }
            requests.intern(&mut self.resources.dictionary);
            // A row that gives only its key cannot be read.
            requests
                .rows
                .weights
                .iter_mut()
                .filter(|weight| **weight < -1)
                .for_each(|weight| *weight = 0);
            self.resources.alone(|worker| {
                requests.rows.all().parts(BLOCK).try_for_each(|block| {
                    screen.check(block, worker.dictionary)?;
                    let inserted =
                        screen.failures().filter(|failure| block.weights[failure.row] > 0);
                    let mut failures =
                        inserted.map(|failure| failure_of(failure.word, worker.dictionary));
                    failures
                        .find(|failure| Some(failure) == reached)
                        .map_or(Ok(()), |failure| Err(Error::from(failure)))
                })
            })?;
        }
        Ok(())
    }
}
