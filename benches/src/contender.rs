//! What an engine must do to be measured, and `cq` doing it through its public API.

use std::marker::PhantomData;

use cq_engine::{Action, Batch, Op, Query, RelationId, RowRef, Value, View};

use crate::key::{Key, Row, Update, text_bits};
use crate::workload::Workload;

/// The size of a result, and a checksum that does not depend on its order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Digest {
    /// The number of rows.
    pub count: i64,
    checksum: u64,
}

impl Digest {
    /// Adds this many copies of a row, given as its cells' bits.
    #[inline(always)]
    pub fn include(&mut self, row: impl IntoIterator<Item = u64>, copies: i64) {
        let mixed = row
            .into_iter()
            .fold(1_u64, |mixed, cell| (mixed ^ cell).wrapping_mul(0x9e37_79b9_7f4a_7c15));
        self.count += copies;
        self.checksum = self.checksum.wrapping_add(mixed.wrapping_mul(copies.cast_unsigned()));
    }
}

impl std::ops::Add for Digest {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            count: self.count + other.count,
            checksum: self.checksum.wrapping_add(other.checksum),
        }
    }
}

/// How updates are given.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mode {
    /// This many at a time, with no change feed.
    Batch(usize),
    /// In steps of this many, with the change feed read in full. Steps of one come a thousand at a
    /// time, and an engine may overlap them.
    Feed(usize),
}

/// An engine under test.
pub trait Contender: Sized {
    /// Its cells.
    type Key: Key;
    /// Whether it can run a workload in this mode.
    fn runs(workload: &Workload, mode: Mode) -> bool;
    /// Loads the initial tables.
    fn load(workload: &Workload, tables: &[Vec<Row<Self::Key>>]) -> Self;
    /// Applies one batch, and returns when it has taken effect.
    fn apply(&mut self, updates: &[Update<Self::Key>], mode: Mode);
    /// The current result, by listing it or from the change feed.
    fn digest(&mut self) -> Digest;
    /// If the digest is by listing, the sum of the changes that have been read.
    fn changes(&self) -> Option<Digest> {
        None
    }
}

/// `cq`.
#[derive(Debug)]
pub struct Cq<K> {
    view: View,
    arities: Vec<usize>,
    batch: Batch,
    changes: Digest,
    key: PhantomData<K>,
}

impl<K: Key> Cq<K> {
    #[inline]
    fn fill(&mut self, updates: &[Update<K>]) {
        self.batch.clear();
        for Update { relation, insert, row } in updates {
            let action = if *insert { Action::Insert } else { Action::Delete };
            self.batch.push(
                RelationId::new(*relation),
                action,
                row[..self.arities[*relation]].iter().map(K::value),
            );
        }
    }

    fn step(&mut self, updates: &[Update<K>]) {
        self.fill(updates);
        let width = self.view.columns().len();
        let delta = self.view.apply_with_changes(&self.batch).expect("valid updates");
        let mut changes = delta.changes();
        while let Some((op, row)) = changes.next_ref() {
            Self::add(&mut self.changes, row, width, if op == Op::Insert { 1 } else { -1 });
        }
    }

    #[inline(always)]
    fn add(digest: &mut Digest, row: RowRef<'_>, width: usize, copies: i64) {
        let cell = |column: usize| {
            if K::TEXT {
                row.get(column).as_ref().and_then(Value::as_str).map_or(0, text_bits)
            } else {
                row.get_i64(column).unwrap_or(0).cast_unsigned()
            }
        };
        // A program knows how many columns its query has, and so does the hand-written code.
        if width == 3 {
            digest.include([cell(0), cell(1), cell(2)], copies);
        } else {
            digest.include((0..width).map(cell), copies);
        }
    }
}

impl<K: Key> Contender for Cq<K> {
    type Key = K;

    fn runs(workload: &Workload, _: Mode) -> bool {
        workload.is_text() == K::TEXT
    }

    fn load(workload: &Workload, tables: &[Vec<Row<K>>]) -> Self {
        let query: Query = workload.query.parse().expect("a valid query");
        let arities: Vec<usize> =
            query.relations().filter_map(|(_, relation)| relation.arity()).collect();
        let builder =
            query.relations().fold(View::builder(&query).workers(1), |builder, (id, relation)| {
                builder.table(
                    relation.name(),
                    tables[id.index()]
                        .iter()
                        .map(|row| row[..arities[id.index()]].iter().map(K::value)),
                )
            });
        Self {
            view: builder.build().expect("valid tables"),
            arities,
            batch: Batch::new(),
            changes: Digest::default(),
            key: PhantomData,
        }
    }

    #[inline]
    fn apply(&mut self, updates: &[Update<K>], mode: Mode) {
        if let ([Update { relation, insert, row }], Mode::Batch(1)) = (updates, mode) {
            let id = RelationId::new(*relation);
            let row = row[..self.arities[*relation]].iter().map(K::value);
            return if *insert { self.view.insert(id, row) } else { self.view.delete(id, row) }
                .expect("a valid update");
        }
        match mode {
            Mode::Batch(_) => {
                self.fill(updates);
                self.view.apply(&self.batch).expect("valid updates");
            }
            Mode::Feed(size) => updates.chunks(size).for_each(|step| self.step(step)),
        }
    }

    fn changes(&self) -> Option<Digest> {
        Some(self.changes)
    }

    fn digest(&mut self) -> Digest {
        let width = self.view.columns().len();
        let mut digest = Digest::default();
        let mut rows = self.view.rows();
        if width == 3 {
            rows.for_each_ref(
                #[inline(always)]
                |row| Self::add(&mut digest, row, 3, 1),
            );
        } else {
            rows.for_each_ref(|row| Self::add(&mut digest, row, width, 1));
        }
        digest
    }
}
