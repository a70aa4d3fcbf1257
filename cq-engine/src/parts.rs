//! What the other `cq` crates need of a running database, beyond what users do.
#![expect(missing_docs, reason = "only the other cq crates see these")]

use cq_block::Parcel;
use cq_storage::Stop;
use cq_syntax::RelationId;
use cq_value::Value;

use crate::batch::Batch;
use crate::builder::DatabaseBuilder;
use crate::database::{Database, Step};
use crate::derived::Derived;
use crate::error::{Error, ErrorKind};
use crate::misses::Misses;
use crate::reader::Reader;
use crate::rows::{Bounds, Changes, Rows};
use crate::state::State;
use crate::table::Contents;
use crate::view::View;
use crate::view_ref::{ViewId, ViewRef};

/// The updates of a batch.
pub trait BatchParts {
    fn parcel(&self) -> &Parcel;
    fn parcel_mut(&mut self) -> &mut Parcel;
}

impl BatchParts for Batch {
    #[inline]
    fn parcel(&self) -> &Parcel {
        &self.0
    }

    #[inline]
    fn parcel_mut(&mut self) -> &mut Parcel {
        &mut self.0
    }
}

pub trait DatabaseParts {
    /// Finds what `apply` would refuse in a batch, other than for lack of memory, and applies nothing.
    fn validate(&mut self, batch: &Batch) -> Result<(), Error>;
    /// Finds whether `apply` would refuse a batch for any reason, and changes nothing.
    fn attempt(&mut self, batch: &Batch) -> Result<(), Error>;
    /// Settles which rows each `LIMIT` shows, so that a feed starts from the same ones however the tables were filled.
    fn start_feed(&mut self) -> Result<(), Error>;
    /// Whether an expression of some sub-query can fail, on rows that exist only between two steps.
    fn can_fail_between_stages(&self) -> bool;
    /// Adds those of the last batch to each table's.
    fn add_misses(&self, misses: &mut Vec<Misses>);
    /// Checks every view tree against its invariants, and names the first that is broken.
    fn check_invariants(&self) -> Result<(), String>;
    /// In the order of their ids.
    fn table_names(&self) -> Vec<&str>;
    /// What a view's stages take, without the tables and the dictionary that all views share.
    fn view_bytes(&self, view: ViewId) -> usize;
    /// A builder of the same tables and views, without rows.
    fn empty_builder(&self) -> DatabaseBuilder;
    /// As `replace_table`, for each table that such a builder has been given rows for.
    fn replace_tables(&mut self, builder: DatabaseBuilder) -> Result<(), Error>;
}

impl DatabaseParts for Database {
    fn validate(&mut self, batch: &Batch) -> Result<(), Error> {
        self.state.validate(&batch.0)
    }

    fn attempt(&mut self, batch: &Batch) -> Result<(), Error> {
        self.state.attempt(&batch.0)
    }

    fn start_feed(&mut self) -> Result<(), Error> {
        // The first recorded step makes the rankings.
        self.apply_with_changes(&Batch::new()).map(drop)
    }

    fn can_fail_between_stages(&self) -> bool {
        let State { settings, stages, tables, derived, .. } = &self.state;
        let mut inner_stages = stages[settings.views.len()..].iter();
        let mut readers = tables[settings.tables.len()..].iter().flat_map(|table| &table.readers);
        inner_stages.any(|stage| stage.definition.output.can_fail())
            || readers.any(Reader::can_fail)
            || derived.iter().any(Derived::can_fail)
    }

    fn add_misses(&self, misses: &mut Vec<Misses>) {
        let tables = self.state.user_tables();
        misses.resize(tables.len(), Misses::default());
        for (own, table) in misses.iter_mut().zip(tables) {
            own.add(table.requests.misses);
            own.is_partial |=
                matches!(&table.contents, Contents::Stored(store) if store.is_partial);
        }
    }

    fn check_invariants(&self) -> Result<(), String> {
        self.state.check()
    }

    fn table_names(&self) -> Vec<&str> {
        self.state.user_tables().iter().map(|table| table.schema.name.as_str()).collect()
    }

    fn view_bytes(&self, view: ViewId) -> usize {
        self.state.bytes_under(view.index())
    }

    fn empty_builder(&self) -> DatabaseBuilder {
        self.same_settings()
    }

    fn replace_tables(&mut self, builder: DatabaseBuilder) -> Result<(), Error> {
        self.rebuild_with(builder)
    }
}

/// Reading that can be stopped.
pub trait ViewParts<'a> {
    /// The rows in which the columns at these positions have these values. It refuses text that no value of its column is spelled as.
    fn rows_within(self, given: Vec<(usize, Value)>, bounds: Bounds) -> Result<Rows<'a>, Error>;
    /// If it is stopped, the count may be too low.
    fn count_within(self, stop: Stop) -> Result<u128, Error>;
    /// Whether a column is not computed, so that an index could serve it.
    fn can_index(self, column: usize) -> bool;
}

impl<'a> ViewParts<'a> for ViewRef<'a> {
    fn rows_within(self, given: Vec<(usize, Value)>, bounds: Bounds) -> Result<Rows<'a>, Error> {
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
        Ok(Rows::new(self.stage, self.dictionary, given, bounds))
    }

    fn count_within(self, stop: Stop) -> Result<u128, Error> {
        self.count_until(stop)
    }

    fn can_index(self, column: usize) -> bool {
        let output = &self.stage.definition.output;
        output.variable(column).is_some() && !output.select.is_limited()
    }
}

/// The database that a view is.
pub fn database_of(view: &View) -> &Database {
    &view.0
}

/// The same, to change.
pub fn database_of_mut(view: &mut View) -> &mut Database {
    &mut view.0
}

pub trait StepParts: Sized {
    /// Takes the step back if an expression of some result fails on one of its changes. To know, it
    /// goes through them all, unless no expression can fail.
    fn unless_result_fails(self) -> Result<Self, Error>;
    /// Takes the step back.
    fn revert(self);
    /// If it is stopped, the changes may be any rows at all.
    fn changes_until(&self, view: ViewId, stop: Stop) -> Result<Changes<'_>, Error>;
}

impl StepParts for Step<'_> {
    fn unless_result_fails(self) -> Result<Self, Error> {
        let mut fallible = self.0.views().filter(|view| view.stage.definition.output.can_fail());
        let failure = fallible.find_map(|view| {
            let mut changes = self.changes(view.id()).ok()?;
            while changes.next_ref().is_some() {}
            changes.error().cloned()
        });
        drop(fallible);
        match failure {
            Some(error) => {
                self.revert();
                Err(error)
            }
            None => Ok(self),
        }
    }

    fn revert(self) {
        self.0.state.roll_back();
    }

    fn changes_until(&self, view: ViewId, stop: Stop) -> Result<Changes<'_>, Error> {
        self.list_changes(view, stop)
    }
}

/// The same error, about this row of this table.
pub fn placed(error: Error, table: RelationId, position: Option<usize>) -> Error {
    let error = Error::from(error.kind().clone()).in_table(table);
    match position {
        Some(position) => error.at(position),
        None => error,
    }
}
