//! Tables that are held once, and any number of views over them.

use cq_block::Parcel;
use cq_plan::{Error, ErrorKind, OnFailure};
use cq_storage::Stop;
use cq_syntax::{Column, RelationId};
use cq_value::{Action, Value};

use crate::batch::Batch;
use crate::list::rows::Changes;

use crate::update::misses::Misses;
use crate::update::stage::Stage;
use crate::update::state::State;
use crate::view_ref::{ViewId, ViewRef};

/// Tables and views that move together: a step changes all of them, or none.
///
/// ```
/// use cq_engine::{Batch, Database};
///
/// let queries = cq_syntax::parse_rules("Sources(A) = Edge(A,B). Paths(A,B,C) = Edge(A,B), Edge(B,C).")?;
/// let mut database = Database::builder(&queries).table("Edge", [[1, 2]]).build()?;
/// let (edge, paths) = (database.relation("Edge")?, database.view("Paths")?.id());
///
/// let step = database.apply_with_changes(Batch::new().insert(edge, [2, 3]))?;
/// let changes = step.changes(paths)?.into_owned()?;
/// drop(step);
/// assert_eq!(changes[0].1.to_string(), "(1, 2, 3)");
/// assert_eq!(database.view("Sources")?.count()?, 2);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// It is `Send` and `Sync`, and reading takes `&self`, so readers can share one behind a lock.
#[derive(Debug)]
pub struct Database {
    pub(crate) state: State,
    /// For a single update.
    pub(crate) single: Parcel,
}

/// A step that has been applied, and whose changes can be listed for as long as this is held.
#[derive(Debug)]
pub struct Step<'a>(pub(crate) &'a mut Database);

impl Database {
    pub(crate) fn new(state: State) -> Self {
        Self { state, single: Parcel::default() }
    }

    /// The table with this name, in any letter case. Resolve it once, and use it for updates.
    pub fn relation(&self, name: &str) -> Result<RelationId, Error> {
        self.state.settings.find_table(name)
    }

    /// The columns that a row of a table has; none for a table of another database.
    pub fn columns_of(&self, relation: RelationId) -> &[Column] {
        self.state.user_tables().get(relation.index()).map_or(&[], |table| &table.schema.columns)
    }

    /// The positions of a table's primary key, if it has one.
    pub fn key_of(&self, relation: RelationId) -> Option<&[usize]> {
        self.state.user_tables().get(relation.index())?.schema.keys.first().map(Vec::as_slice)
    }

    /// The view with this name, in any letter case.
    pub fn view(&self, name: &str) -> Result<ViewRef<'_>, Error> {
        self.state.settings.find_view(name).map(|index| self.view_at(index))
    }

    /// All views, in the order of their queries.
    pub fn views(&self) -> impl ExactSizeIterator<Item = ViewRef<'_>> {
        (0..self.state.settings.views.len()).map(|index| self.view_at(index))
    }

    #[inline]
    pub(crate) fn view_at(&self, index: usize) -> ViewRef<'_> {
        ViewRef::new(&self.state, index)
    }

    /// The bytes that count against the memory limit: an upper estimate of what the rows take.
    pub fn memory_used(&self) -> usize {
        self.state.resources.memory_used()
    }

    /// As [`View::insert`](crate::View::insert).
    #[inline]
    pub fn insert(
        &mut self,
        relation: RelationId,
        row: impl IntoIterator<Item = impl Into<Value>>,
    ) -> Result<(), Error> {
        self.single.clear();
        self.single.push_values(relation.index(), Action::Insert, row);
        self.apply_single()
    }

    /// As [`View::delete`](crate::View::delete).
    #[inline]
    pub fn delete(
        &mut self,
        relation: RelationId,
        row: impl IntoIterator<Item = impl Into<Value>>,
    ) -> Result<(), Error> {
        self.single.clear();
        self.single.push_values(relation.index(), Action::Delete, row);
        self.apply_single()
    }

    /// An update that is in no batch has no position.
    fn apply_single(&mut self) -> Result<(), Error> {
        self.state.apply_one(&self.single).map_err(|error| error.kind().clone().into())
    }

    /// Applies all of a batch, or on an error none of it.
    pub fn apply(&mut self, batch: &Batch) -> Result<(), Error> {
        self.state.apply(&batch.0)
    }

    /// Like [`apply`](Self::apply), and lets the changes of the views be read. That adds a constant
    /// factor to the updates, however many rows they change.
    pub fn apply_with_changes(&mut self, batch: &Batch) -> Result<Step<'_>, Error> {
        self.state.apply_recorded(&batch.0)?;
        Ok(Step(self))
    }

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

    /// Whether it [keeps the steps](crate::DatabaseBuilder::keep_failures) that give a view an error.
    pub fn keeps_failures(&self) -> bool {
        self.state.settings.on_failure == OnFailure::Keep
    }

    /// Whether an update can be refused for the rows that it meets, which may be there only between two steps.
    pub fn can_fail_between_steps(&self) -> bool {
        let State { settings, stages, tables, .. } = &self.state;
        let mut inner_stages = stages[settings.views.len()..].iter();
        let mut derived_tables = tables[settings.tables.len()..].iter();
        stages.iter().any(Stage::can_carry_failures)
            || inner_stages.any(|stage| stage.definition.output.can_fail)
            || derived_tables.any(|table| table.shards[0].screen.can_fail())
    }

    /// Adds the last batch's misses to those of each table.
    pub fn add_misses(&self, misses: &mut Vec<Misses>) {
        let tables = self.state.user_tables();
        misses.resize(tables.len(), Misses::default());
        for (own, table) in
            misses.iter_mut().zip(tables).filter(|(_, table)| table.requests.applied > 0)
        {
            own.add(table.misses());
        }
    }

    /// Checks every view tree against its invariants, and names the first that is broken.
    pub fn check_invariants(&self) -> Result<(), String> {
        self.state.check()
    }

    /// The names of its tables, in the order of their ids.
    pub fn table_names(&self) -> Vec<&str> {
        self.state.user_tables().iter().map(|table| table.schema.name.as_str()).collect()
    }

    /// What a view's stages take, without the tables and the dictionary that all views share.
    pub fn view_bytes(&self, view: ViewId) -> usize {
        self.state.bytes_under(view.index())
    }
}

impl Step<'_> {
    /// The net change of a view, as by [`Delta::changes`](crate::Delta::changes). It fails for a
    /// view of another database.
    pub fn changes(&self, view: ViewId) -> Result<Changes<'_>, Error> {
        self.changes_until(view, Stop::default())
    }

    /// The same, until `stop` is due. The changes may then be any rows at all.
    pub fn changes_until(&self, view: ViewId, stop: Stop) -> Result<Changes<'_>, Error> {
        if view.0 >= self.0.views().len() {
            let known = self.0.views().map(|view| view.query().name().to_owned()).collect();
            return Err(ErrorKind::UnknownView { name: format!("number {}", view.0), known }.into());
        }
        Ok(Changes::new(self.0.view_at(view.0), stop))
    }

    /// The database, as the step has left it.
    pub fn database(&self) -> &Database {
        self.0
    }

    /// Takes the step back if an expression of some result fails on one of its changes. To know, it
    /// goes through them all, unless no expression can fail.
    pub fn unless_result_fails(self) -> Result<Self, Error> {
        let mut fallible = self.0.views().filter(|view| view.stage.definition.output.can_fail);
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
}

impl Drop for Step<'_> {
    fn drop(&mut self) {
        self.0.state.finish_recorded();
    }
}
