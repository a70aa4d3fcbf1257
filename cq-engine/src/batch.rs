//! Updates to be applied together.

use std::fmt;

use cq_block::Parcel;
use cq_syntax::RelationId;
use cq_value::{Action, Value};

/// Whether a row comes or goes. It prints as `+` or `-`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Op {
    /// The row is removed.
    Delete,
    /// The row is added.
    Insert,
}

impl fmt::Display for Op {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(if *self == Self::Insert { "+" } else { "-" })
    }
}

/// A sequence of updates that take effect in order, and either all or none. It is faster
/// than single updates, and can be cleared and filled again without allocating.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Batch(pub(crate) Parcel);

impl Batch {
    /// An empty batch.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an insert, as by [`View::insert`](crate::View::insert).
    #[inline]
    pub fn insert(
        &mut self,
        relation: RelationId,
        row: impl IntoIterator<Item = impl Into<Value>>,
    ) -> &mut Self {
        self.push(relation, Action::Insert, row)
    }

    /// Adds a delete, as by [`View::delete`](crate::View::delete).
    #[inline]
    pub fn delete(
        &mut self,
        relation: RelationId,
        row: impl IntoIterator<Item = impl Into<Value>>,
    ) -> &mut Self {
        self.push(relation, Action::Delete, row)
    }

    /// Adds the deletion of all rows of a relation. It takes time linear in their number.
    pub fn truncate(&mut self, relation: RelationId) -> &mut Self {
        self.push(relation, Action::Truncate, None::<Value>)
    }

    /// Adds an update whose action is a value, as a reader of update streams gives it.
    #[inline]
    pub fn push(
        &mut self,
        relation: RelationId,
        action: Action,
        row: impl IntoIterator<Item = impl Into<Value>>,
    ) -> &mut Self {
        self.0.push_values(relation.index(), action, row);
        self
    }

    /// As [`push`](Self::push), for a row that is values already. It is faster, since it clones none.
    #[inline]
    pub fn push_slice(&mut self, relation: RelationId, action: Action, row: &[Value]) -> &mut Self {
        self.0.push_slice(relation.index(), action, row);
        self
    }

    /// The number of updates.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether it has no update.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Removes all updates, and keeps the memory.
    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// Its updates as they are stored, for the crates that read and send them.
    #[inline]
    pub fn parcel(&self) -> &Parcel {
        &self.0
    }

    /// The same, to change.
    #[inline]
    pub fn parcel_mut(&mut self) -> &mut Parcel {
        &mut self.0
    }
}
