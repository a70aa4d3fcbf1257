//! What the other `cq` crates need of a running database, beyond what users do.
#![expect(missing_docs, reason = "only the other cq crates see these")]

use cq_block::Parcel;
use cq_storage::Stop;
use cq_syntax::RelationId;
use cq_value::Value;

use crate::batch::Batch;
use crate::builder::DatabaseBuilder;
use crate::database::{Database, Step};
use crate::define::fallout::OnFailure;
use crate::error::{Error, ErrorKind};
use crate::list::rows::{Bounds, Changes, Rows};
use crate::update::derived::Derived;
use crate::update::misses::Misses;
use crate::update::reader::Reader;
use crate::update::stage::Stage;
use crate::update::state::State;
use crate::update::table::Contents;
use crate::view::View;
use crate::view_ref::{ViewId, ViewRef};

impl Batch {
    #[inline]
    pub fn parcel(&self) -> &Parcel {
        &self.0
    }

    #[inline]
    pub fn parcel_mut(&mut self) -> &mut Parcel {
        &mut self.0
    }
}

impl Database {
    /// Finds what `apply` would refuse in a batch, other than for lack of memory, and applies nothing.
    pub fn validate(&mut self, batch: &Batch) -> Result<(), Error> {
        self.state.validate(&batch.0)
    }

    /// Finds whether `apply` would refuse a batch for any reason, and changes nothing.
    pub fn attempt(&mut self, batch: &Batch) -> Result<(), Error> {
        self.state.attempt(&batch.0)
    }

    /// Settles which rows each `LIMIT` shows, so that a feed starts from the same ones however the tables were filled.
    pub fn start_feed(&mut self) -> Result<(), Error> {
        // The first recorded step makes the rankings.
        self.apply_with_changes(&Batch::new()).map(drop)
    }

    /// Whether it [keeps the steps](DatabaseBuilder::keep_failures) that give a view an error.
    pub fn keeps_failures(&self) -> bool {
        self.state.settings.on_failure == OnFailure::Keep
    }

    /// Whether an update can be refused for the rows that it meets, which may be there only between two steps.
    pub fn can_fail_between_steps(&self) -> bool {
        let State { settings, stages, tables, derived, .. } = &self.state;
        let mut inner_stages = stages[settings.views.len()..].iter();
        let mut readers = tables[settings.tables.len()..].iter().flat_map(|table| &table.readers);
        stages.iter().any(Stage::can_carry_failures)
            || inner_stages.any(|stage| stage.definition.output.can_fail())
            || readers.any(Reader::can_fail)
            || derived.iter().any(Derived::can_fail)
    }

    /// Adds those of the last batch to each table's.
    pub fn add_misses(&self, misses: &mut Vec<Misses>) {
        let tables = self.state.user_tables();
        misses.resize(tables.len(), Misses::default());
        for (own, table) in misses.iter_mut().zip(tables) {
            own.add(table.requests.misses);
            own.is_partial |=
                matches!(&table.contents, Contents::Stored(store) if store.is_partial);
        }
    }

    /// Checks every view tree against its invariants, and names the first that is broken.
    pub fn check_invariants(&self) -> Result<(), String> {
        self.state.check()
    }

    /// In the order of their ids.
    pub fn table_names(&self) -> Vec<&str> {
        self.state.user_tables().iter().map(|table| table.schema.name.as_str()).collect()
    }

    /// What a view's stages take, without the tables and the dictionary that all views share.
    pub fn view_bytes(&self, view: ViewId) -> usize {
        self.state.bytes_under(view.index())
    }

    /// A builder of the same tables and views, without rows.
    pub fn empty_builder(&self) -> DatabaseBuilder {
        self.same_settings()
    }

    /// As `replace_table`, for each table that such a builder has been given rows for.
    pub fn replace_tables(&mut self, builder: DatabaseBuilder) -> Result<(), Error> {
        self.rebuild_with(builder)
    }
}

impl<'a> ViewRef<'a> {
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

    /// If it is stopped, the count may be too low.
    pub fn count_within(self, stop: Stop) -> Result<u128, Error> {
        self.count_until(stop)
    }

    /// Whether a column is not computed, so that an index could serve it.
    pub fn can_index(self, column: usize) -> bool {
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

impl Step<'_> {
    /// Takes the step back if an expression of some result fails on one of its changes. To know, it
    /// goes through them all, unless no expression can fail.
    pub fn unless_result_fails(self) -> Result<Self, Error> {
        let mut fallible = self.0.views().filter(|view| view.stage.definition.output.can_fail());
        let failure = fallible.find_map(|view| Changes::new(view, Stop::default()).first_error());
        drop(fallible);
        match failure {
            Some(error) => {
                self.revert();
                Err(error)
            }
            None => Ok(self),
        }
    }

    /// Takes the step back.
    pub fn revert(self) {
        self.0.state.roll_back();
    }

    /// If it is stopped, the changes may be any rows at all.
    pub fn changes_until(&self, view: ViewId, stop: Stop) -> Result<Changes<'_>, Error> {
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
