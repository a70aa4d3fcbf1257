//! The two strategies behind one face.

use cq_expo::Machine;
use cq_storage::{Meter, Rows, Word};
use cq_syntax::{RelationId, VarId};
use cq_value::Decimal;
use cq_viewtree::{Annotation, Tree, Version};

use crate::limits::{systems_too_large, view_too_large};
use crate::relation::{Relation, Store};
use crate::{Error, Plan};

#[derive(Debug)]
#[expect(
    clippy::large_enum_variant,
    reason = "a view has one, and updates should not chase a pointer"
)]
pub(crate) enum Runtime {
    Tree(Tree),
    Expo(Machine),
}

#[derive(Debug)]
pub(crate) enum Cursor<'a> {
    Tree(cq_viewtree::Cursor<'a>),
    Expo(cq_expo::Cursor<'a>),
}

impl Runtime {
    /// Says whether a relation that is stored in the tree's leaves changed.
    #[inline(always)]
    pub(crate) fn update(
        &mut self,
        relation: RelationId,
        row: &[Word],
        insert: bool,
        weight: Option<&Annotation>,
        meter: &mut Meter,
    ) -> bool {
        match self {
            Self::Tree(tree) => tree.update(relation, row, insert, weight, meter),
            Self::Expo(machine) => {
                machine.update(relation, row, insert, meter);
                true
            }
        }
    }

    /// Every copy of every row that is kept of a relation.
    pub(crate) fn stored_rows(&self, relation: &Relation) -> Rows {
        match (&relation.store, self) {
            (Store::Static(rows), _) => rows.clone(),
            (Store::Base(base), _) => base.all(),
            (Store::Leaves, Self::Tree(tree)) => tree.stored_rows(relation.feeds[0].core),
            (Store::Leaves, Self::Expo(_)) => unreachable!("only a tree has leaves"),
        }
    }

    pub(crate) fn rows(&self, given: &[(VarId, Word)]) -> Cursor<'_> {
        match self {
            Self::Tree(tree) if given.is_empty() => Cursor::Tree(tree.rows()),
            Self::Tree(tree) => Cursor::Tree(tree.rows_where(given)),
            Self::Expo(machine) if given.is_empty() => Cursor::Expo(machine.rows()),
            Self::Expo(machine) => Cursor::Expo(machine.rows_where(given)),
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        match self {
            Self::Tree(tree) => tree.is_empty(),
            Self::Expo(machine) => machine.count() == 0,
        }
    }

    pub(crate) fn count(&self) -> Decimal {
        match self {
            Self::Tree(tree) => tree.count(),
            Self::Expo(machine) => Decimal::new(machine.count().cast_signed(), 0),
        }
    }

    pub(crate) fn record(&mut self) {
        match self {
            Self::Tree(tree) => tree.record(),
            Self::Expo(machine) => machine.record(),
        }
    }

    pub(crate) fn seal(&mut self, alike: &dyn Fn(&Annotation, &Annotation) -> bool) {
        if let Self::Tree(tree) = self {
            tree.seal(alike);
        }
    }

    pub(crate) fn changes(&self) -> Cursor<'_> {
        match self {
            Self::Tree(tree) => Cursor::Tree(tree.changes()),
            Self::Expo(machine) => Cursor::Expo(machine.changes()),
        }
    }

    pub(crate) fn retire(&mut self, meter: &mut Meter) {
        match self {
            Self::Tree(tree) => tree.retire(meter),
            Self::Expo(machine) => machine.retire(meter),
        }
    }

    #[cold]
    pub(crate) fn too_large(&self, plan: &Plan, meter: &Meter) -> Error {
        match self {
            Self::Tree(tree) => view_too_large(plan, tree.largest(), meter),
            Self::Expo(_) => systems_too_large(meter),
        }
    }
}

impl Cursor<'_> {
    #[inline(always)]
    pub(crate) fn advance(&mut self) -> bool {
        match self {
            Self::Tree(cursor) => cursor.advance(),
            Self::Expo(cursor) => cursor.advance(),
        }
    }

    #[inline(always)]
    pub(crate) fn binding(&self) -> &[Word] {
        match self {
            Self::Tree(cursor) => cursor.binding(),
            Self::Expo(cursor) => cursor.binding(),
        }
    }

    #[inline]
    pub(crate) fn is_in(&self, version: Version) -> bool {
        match self {
            Self::Tree(cursor) => cursor.is_in(version),
            Self::Expo(cursor) => cursor.is_added() == (version == Version::New),
        }
    }

    pub(crate) fn annotation(&self, version: Version) -> Annotation {
        match self {
            Self::Tree(cursor) => cursor.annotation(version),
            Self::Expo(_) => Annotation::default(),
        }
    }
}
