//! A database of one view.

use cq_plan::{Error, Plan, Strategy};
use cq_storage::Stop;
use cq_syntax::{Column, Query, RelationId};
use cq_value::Value;
use cq_vo::VariableOrder;

use crate::batch::Batch;
use crate::builder::DatabaseBuilder;
use crate::database::{Database, Step};
use crate::list::rows::{Changes, Rows};
use crate::list::systems::TransitionSystem;
use crate::view_ref::ViewRef;

/// The result of a query, kept up to date under inserts and deletes. It is a [`Database`] of one view.
///
/// A view is `Send` and `Sync`, and reading takes `&self`, so readers can share one behind a lock.
#[derive(Debug)]
pub struct View(pub(crate) Database);

/// Sets up a [`View`]. Relations go by name, in any letter case. The first mistake is reported by
/// [`build`](Self::build).
#[derive(Debug)]
#[must_use]
pub struct ViewBuilder(pub(crate) DatabaseBuilder);

/// A step that has been applied, and whose changes can be listed for as long as this is held.
#[derive(Debug)]
pub struct Delta<'a>(pub(crate) Step<'a>);

impl Delta<'_> {
    /// The net change of the result: each row that the step added or removed, once per copy. A
    /// changed aggregate is a delete of the old row, then an insert of the new.
    ///
    /// Changes are found as they are read. For one update to a well-behaved query the delay is
    /// constant, unless its [`feed_delay`](crate::UpdatePlan::feed_delay) says otherwise. A batch may
    /// add a delay of its own length.
    pub fn changes(&self) -> Changes<'_> {
        Changes::new(self.0.database().view_at(0), Stop::default())
    }
}

impl View {
    /// Starts a view of this query.
    pub fn builder(query: &Query) -> ViewBuilder {
        ViewBuilder(Database::builder([query]))
    }

    #[inline]
    fn only(&self) -> ViewRef<'_> {
        self.0.view_at(0)
    }

    /// Its query.
    pub fn query(&self) -> &Query {
        self.only().query()
    }

    /// How it is maintained, and what each update costs.
    pub fn plan(&self) -> &Plan {
        self.only().plan()
    }

    /// The columns of the result. A Boolean query has none, and one empty row if it is true.
    pub fn columns(&self) -> &[Column] {
        self.only().columns()
    }

    /// The relation with this name, in any letter case. Resolve it once, and use it for updates.
    pub fn relation(&self, name: &str) -> Result<RelationId, Error> {
        self.0.relation(name)
    }

    /// The columns that a row of a relation has; none for a relation of another query.
    pub fn columns_of(&self, relation: RelationId) -> &[Column] {
        self.0.columns_of(relation)
    }

    /// The positions of a relation's primary key, if it has one.
    pub fn key_of(&self, relation: RelationId) -> Option<&[usize]> {
        self.0.key_of(relation)
    }

    /// The result, in no set order and with constant delay. `ORDER BY` sorts it first.
    pub fn rows(&self) -> Rows<'_> {
        self.only().rows()
    }

    /// The rows in which these result columns have these values. Here NULL matches NULL.
    ///
    /// The delay is constant if the columns are all of them, those given to [`ViewBuilder::index`],
    /// or the whole of some views at the top of the plan; a static view adds a binary search. Other
    /// columns are filtered for, under each value of the plan's [`hidden`](Plan::hidden) variables.
    pub fn rows_where<'n>(
        &self,
        given: impl IntoIterator<Item = (&'n str, impl Into<Value>)>,
    ) -> Result<Rows<'_>, Error> {
        self.only().rows_where(given)
    }

    /// Whether the result has this row.
    pub fn contains(&self, row: impl IntoIterator<Item = impl Into<Value>>) -> bool {
        self.only().contains(row)
    }

    /// Whether the result has no row.
    pub fn is_empty(&self) -> bool {
        self.only().is_empty()
    }

    /// The number of rows, found without listing them: in one pass over the stored views, or in
    /// constant time after [`ViewBuilder::maintain_count`]. Only `HAVING` makes it visit the groups.
    pub fn count(&self) -> Result<u128, Error> {
        self.only().count()
    }

    /// The bytes that count against the memory limit: an upper estimate of what the rows take.
    pub fn memory_used(&self) -> usize {
        self.0.memory_used()
    }

    /// The system of one of [`Plan::blocks`], if there is such a block.
    pub fn transition_system(&self, block: usize) -> Option<TransitionSystem> {
        self.only().transition_system(block)
    }

    /// Inserts a row, given whole. In a rule's relation a row is there at most once; in SQL's, each
    /// insert adds a copy. If the relation has a key, it replaces the row with the same key.
    #[inline]
    pub fn insert(
        &mut self,
        relation: RelationId,
        row: impl IntoIterator<Item = impl Into<Value>>,
    ) -> Result<(), Error> {
        self.0.insert(relation, row)
    }

    /// Deletes one copy of a row, if there is one. If the relation has a key, that alone will do.
    #[inline]
    pub fn delete(
        &mut self,
        relation: RelationId,
        row: impl IntoIterator<Item = impl Into<Value>>,
    ) -> Result<(), Error> {
        self.0.delete(relation, row)
    }

    /// Applies all of a batch, or on an error none of it.
    pub fn apply(&mut self, batch: &Batch) -> Result<(), Error> {
        self.0.apply(batch)
    }

    /// Like [`apply`](Self::apply), and lets the changes of the result be read. That adds a constant
    /// factor to the updates, however many rows they change.
    pub fn apply_with_changes(&mut self, batch: &Batch) -> Result<Delta<'_>, Error> {
        self.0.apply_with_changes(batch).map(Delta)
    }

    /// Replaces the contents of a table, most often a static one that has changed after all.
    ///
    /// The view is planned and built anew, and keeps the rows of its other relations. Until that has
    /// worked, the old view stays, so both are in memory for a while. It fails if another relation is
    /// append-only and its rows were not kept.
    pub fn replace_table(
        &mut self,
        relation: &str,
        rows: impl IntoIterator<Item = impl IntoIterator<Item = impl Into<Value>>>,
    ) -> Result<(), Error> {
        self.0.replace_table(relation, rows)
    }

    /// The database that it is.
    pub fn database(&self) -> &Database {
        &self.0
    }

    /// The same, to change.
    pub fn database_mut(&mut self) -> &mut Database {
        &mut self.0
    }
}

impl ViewBuilder {
    /// Adds rows to a relation. A static relation must be given a table, even an empty one; a
    /// dynamic one starts empty otherwise.
    pub fn table(
        self,
        relation: &str,
        rows: impl IntoIterator<Item = impl IntoIterator<Item = impl Into<Value>>>,
    ) -> Self {
        Self(self.0.table(relation, rows))
    }

    /// Names a relation's columns and, optionally, declares their types. Without this, the columns
    /// are those of the query's schema, or else the ones that its atoms list.
    pub fn columns(
        self,
        relation: &str,
        columns: impl IntoIterator<Item = impl Into<Column>>,
    ) -> Self {
        Self(self.0.columns(relation, columns))
    }

    /// Declares a key, which is checked at load and informs the planner. On a dynamic relation only
    /// the first key does: it lets a delete give the key alone, and makes an insert replace the
    /// row with the same key. Unnamed columns go by their position: `"1"`, `"2"`, ...
    pub fn key(self, relation: &str, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self(self.0.key(relation, columns))
    }

    /// Declares that a relation takes no deletes, so that one is an error. If it has no key, SQL keeps
    /// none of its rows, and its `MIN` and `MAX` take constant time.
    pub fn append_only(self, relation: &str) -> Self {
        Self(self.0.append_only(relation))
    }

    /// Puts these result columns on top of the variable order, so that [`View::rows_where`] finds
    /// their rows without a search. It may cost constant update time; the plan tells.
    pub fn index(mut self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.0.settings.views[0].indexed = columns.into_iter().map(Into::into).collect();
        self
    }

    /// Runs on this free-top order of the query, in place of the planner's.
    pub fn order(mut self, order: VariableOrder) -> Self {
        self.0.settings.views[0].order = Some(order);
        self
    }

    /// Chooses the strategy.
    pub fn strategy(self, strategy: Strategy) -> Self {
        Self(self.0.strategy(strategy))
    }

    /// Keeps the count up to date, so that [`View::count`] takes constant time.
    pub fn maintain_count(self) -> Self {
        Self(self.0.maintain_count())
    }

    /// Makes it an error if updates to some relation would not take constant time.
    pub fn require_constant_updates(self) -> Self {
        Self(self.0.require_constant_updates())
    }

    /// Refuses a load or an update that would take the view's rows past this many bytes. The default,
    /// and the highest, is 32 GiB.
    pub fn memory_limit(self, bytes: usize) -> Self {
        Self(self.0.memory_limit(bytes))
    }

    /// The most threads that loading and large steps use, the caller's included. The default is one per core.
    pub fn workers(self, workers: usize) -> Self {
        Self(self.0.workers(workers))
    }

    /// As [`DatabaseBuilder::fewest_sharded_rows`].
    pub fn fewest_sharded_rows(self, rows: usize) -> Self {
        Self(self.0.fewest_sharded_rows(rows))
    }

    /// The most states that [`Strategy::Expo`] may build. The default is 2^24.
    pub fn max_states(self, states: u64) -> Self {
        Self(self.0.max_states(states))
    }

    /// The plan that [`build`](Self::build) would use, without computing any view. Tables may be left
    /// out; the plan then knows only their declared keys.
    pub fn plan(self) -> Result<Plan, Error> {
        Ok(self.0.plans()?.swap_remove(0))
    }

    /// Plans and preprocesses.
    pub fn build(self) -> Result<View, Error> {
        self.0.build().map(View)
    }
}

impl From<View> for Database {
    fn from(view: View) -> Self {
        view.0
    }
}

impl From<ViewBuilder> for DatabaseBuilder {
    fn from(builder: ViewBuilder) -> Self {
        builder.0
    }
}
