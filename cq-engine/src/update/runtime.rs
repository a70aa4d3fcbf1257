//! The two strategies behind one face.

use cq_expo::Machine;
use cq_storage::{Meter, Stop, Word, gather};
use cq_syntax::{RelationId, VarId};
use cq_value::Decimal;
use cq_viewtree::{Annotation, Block, Lanes, Tree, Version};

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
    Expo(ExpoCursor<'a>),
    /// Many steps change nothing, and are spared the making of a cursor.
    Empty,
}

/// Gives the words of a transition system's tuples in their slots.
#[derive(Debug)]
pub(crate) struct ExpoCursor<'a> {
    cursor: cq_expo::Cursor<'a>,
    slots: &'a [usize],
    binding: Vec<Word>,
}

impl<'a> Cursor<'a> {
    fn expo(cursor: cq_expo::Cursor<'a>, slots: &'a [usize]) -> Self {
        Self::Expo(ExpoCursor { cursor, slots, binding: vec![0; slots.len()] })
    }
}

pub(crate) fn apply_to_machine(
    machine: &mut Machine,
    relation: RelationId,
    block: &Block<'_>,
    meter: &mut Meter,
) {
    for (row, &weight) in block.weights.iter().enumerate().filter(|(_, weight)| **weight != 0) {
        machine.update(relation, &gather(block.rows.get(row), block.columns), weight, meter);
    }
}

impl Runtime {
    #[inline(always)]
    pub(crate) fn apply(&mut self, relation: RelationId, block: Block<'_>, meter: &mut Meter) {
        match self {
            Self::Tree(tree) => tree.apply(relation, block, meter),
            Self::Expo(machine) => apply_to_machine(machine, relation, &block, meter),
        }
    }

    pub(crate) fn rows<'a>(&'a self, given: &[(VarId, Word)], slots: &'a [usize]) -> Cursor<'a> {
        match self {
            Self::Tree(tree) if given.is_empty() => Cursor::Tree(tree.rows()),
            Self::Tree(tree) => Cursor::Tree(tree.rows_where(given)),
            Self::Expo(machine) if given.is_empty() => Cursor::expo(machine.rows(), slots),
            Self::Expo(machine) => Cursor::expo(machine.rows_where(given), slots),
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        match self {
            Self::Tree(tree) => tree.is_empty(),
            Self::Expo(machine) => machine.count() == 0,
        }
    }

    pub(crate) fn bytes(&self) -> usize {
        match self {
            Self::Tree(tree) => tree.bytes(),
            Self::Expo(machine) => machine.bytes(),
        }
    }

    pub(crate) fn count(&self, stop: Stop) -> Decimal {
        match self {
            Self::Tree(tree) => tree.count(stop),
            Self::Expo(machine) => Decimal::new(machine.count().cast_signed(), 0),
        }
    }

    pub(crate) fn record(&mut self) {
        match self {
            Self::Tree(tree) => tree.record(),
            Self::Expo(machine) => machine.record(),
        }
    }

    pub(crate) fn seal(&mut self, alike: impl Fn(Lanes<'_>, Lanes<'_>) -> bool) {
        if let Self::Tree(tree) = self {
            tree.seal(alike);
        }
    }

    #[inline(always)]
    pub(crate) fn changes<'a>(&'a self, slots: &'a [usize]) -> Cursor<'a> {
        match self {
            Self::Tree(tree) if tree.has_changes() => Cursor::Tree(tree.changes()),
            Self::Tree(_) => Cursor::Empty,
            Self::Expo(machine) => Cursor::expo(machine.changes(), slots),
        }
    }

    /// As [`Tree::drop_unjoined`].
    pub(crate) fn drop_unjoined(&mut self, relation: RelationId, block: Block<'_>) {
        if let Self::Tree(tree) = self {
            tree.drop_unjoined(relation, block);
        }
    }

    #[inline]
    pub(crate) fn commit(&mut self, meter: &mut Meter) {
        if let Self::Tree(tree) = self {
            tree.commit(meter);
        }
    }

    pub(crate) fn retire(&mut self, meter: &mut Meter) {
        match self {
            Self::Tree(tree) => tree.retire(meter),
            Self::Expo(machine) => machine.retire(meter),
        }
    }
}

impl ExpoCursor<'_> {
    fn advance(&mut self) -> bool {
        let found = self.cursor.advance();
        for (&slot, &word) in self.slots.iter().zip(self.cursor.binding()) {
            self.binding[slot] = word;
        }
        found
    }
}

impl Cursor<'_> {
    pub(crate) fn set_stop(&mut self, stop: Stop) {
        match self {
            Self::Tree(cursor) => cursor.stop = stop,
            Self::Expo(expo) => expo.cursor.stop = stop,
            Self::Empty => {}
        }
    }

    #[inline(always)]
    pub(crate) fn advance(&mut self) -> bool {
        match self {
            Self::Tree(cursor) => cursor.advance(),
            Self::Expo(cursor) => cursor.advance(),
            Self::Empty => false,
        }
    }

    #[inline(always)]
    pub(crate) fn binding(&self) -> &[Word] {
        match self {
            Self::Tree(cursor) => cursor.binding(),
            Self::Expo(cursor) => &cursor.binding,
            Self::Empty => &[],
        }
    }

    #[inline]
    pub(crate) fn is_in(&self, version: Version) -> bool {
        match self {
            Self::Tree(cursor) => cursor.is_in(version),
            Self::Expo(expo) => expo.cursor.is_added() == (version == Version::New),
            Self::Empty => false,
        }
    }

    #[inline(always)]
    pub(crate) fn annotation<'a>(
        &'a self,
        version: Version,
        scratch: &'a mut Annotation,
    ) -> Lanes<'a> {
        match self {
            Self::Tree(cursor) => cursor.annotation(version, scratch),
            Self::Expo(_) | Self::Empty => Lanes::default(),
        }
    }
}
