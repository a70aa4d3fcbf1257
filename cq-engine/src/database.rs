//! Tables that are held once, and any number of views over them.

use cq_block::Parcel;
use cq_storage::Stop;
use cq_syntax::{Column, RelationId};
use cq_value::{Action, Value};

use crate::batch::Batch;
use crate::error::{Error, ErrorKind};
use crate::list::rows::Changes;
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
        self.state.memory_used()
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
}

impl Step<'_> {
    /// The net change of a view, as by [`Delta::changes`](crate::Delta::changes). It fails for a
    /// view of another database.
    pub fn changes(&self, view: ViewId) -> Result<Changes<'_>, Error> {
        self.list_changes(view, Stop::default())
    }

    pub(crate) fn list_changes(&self, view: ViewId, stop: Stop) -> Result<Changes<'_>, Error> {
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
}

impl Drop for Step<'_> {
    fn drop(&mut self) {
        self.0.state.finish_recorded();
    }
}
