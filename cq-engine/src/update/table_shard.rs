//! One worker's part of a table. It finds what the requests in its share change.

use cq_plan::Error;
use cq_storage::{Meter, Weight, WeightedRows, WeightedSlice};
use cq_syntax::RelationId;

use crate::update::misses::Misses;
use crate::update::resources::Worker;
use crate::update::screen::Screen;
use crate::update::shard::{Shard, TakenRange};
use crate::update::share::{BLOCK, Share};
use crate::update::store::{Effects, Store};

#[derive(Debug)]
pub(crate) struct TableShard {
    pub(crate) share: Share,
    pub(crate) screen: Screen,
    /// If the table stores its rows.
    pub(crate) store: Option<Store>,
    /// What the current step has changed, in order. They are also the log by which it is undone.
    pub(crate) changes: WeightedRows,
    /// How many of those have been passed on to the stages.
    pub(crate) passed: usize,
    pub(crate) misses: Misses,
    /// The weights of some requests, zero for those that give only a key.
    whole_rows: Vec<Weight>,
}

impl TableShard {
    pub(crate) fn new(share: Share, screen: Screen, width: usize) -> Self {
        Self {
            share,
            screen,
            store: None,
            changes: WeightedRows::new(width),
            passed: 0,
            misses: Misses::default(),
            whole_rows: Vec::new(),
        }
    }

    #[inline(always)]
    pub(crate) fn clear(&mut self) {
        self.changes.clear();
        self.passed = 0;
        self.misses = Misses::default();
    }

    /// Takes its share of some requests. Without a store, each that some stage accepts is a change.
    #[inline(always)]
    pub(crate) fn apply(
        &mut self,
        requests: WeightedSlice<'_>,
        has_keys: bool,
        worker: &mut Worker<'_, '_>,
    ) -> Result<(), Error> {
        let Self { share, screen, store, changes, misses, whole_rows, .. } = self;
        for span in requests.parts(share.span()) {
            let own = share.pick(span);
            if own.is_empty() {
                continue;
            }
            let mut readable = own;
            if has_keys {
                whole_rows.clear();
                whole_rows
                    .extend(own.weights.iter().map(|&weight| if weight < -1 { 0 } else { weight }));
                readable.weights = whole_rows;
            }
            screen.check(readable, worker.dictionary)?;
            let Some(store) = store else {
                let accepted = WeightedSlice { weights: &screen.accepted, ..own };
                accepted.iter().for_each(|(row, weight)| changes.push(row, weight));
                continue;
            };
            let first = changes.len();
            store.apply(own, &screen.accepted, &mut Effects { changes, misses }, worker.meter);
            worker.dictionary.count_uses(changes.slice(first..changes.len()));
        }
        Ok(())
    }

    /// The same, where the tree of a stage's shard holds the rows, as this relation. The two shards have one number.
    #[inline(always)]
    pub(crate) fn apply_held(
        &mut self,
        requests: WeightedSlice<'_>,
        number: usize,
        holder: &mut Shard,
        relation: RelationId,
        worker: &mut Worker<'_, '_>,
    ) -> Result<(), Error> {
        let Self { share, screen, changes, misses, .. } = self;
        for span in requests.parts(share.span()) {
            let own = share.pick(span);
            if own.is_empty() {
                continue;
            }
            if screen.can_fail() {
                screen.check(own, worker.dictionary)?;
            }
            let first = changes.len();
            let effects = holder.hold(relation, own, misses, worker)?;
            changes.extend(WeightedSlice { weights: effects, ..own });
            worker.dictionary.count_uses(changes.slice(first..changes.len()));
            holder.note(TakenRange { relation, list: number, range: first..changes.len() });
            if span.len() < requests.len() && worker.meter.must_end() {
                break;
            }
        }
        Ok(())
    }

    /// Applies to its store its share of some changes that have passed the screen, and lists those that take effect.
    pub(crate) fn store_rows(&mut self, rows: WeightedSlice<'_>, meter: &mut Meter) {
        let Self { share, store: Some(store), changes, misses, .. } = self else { return };
        let own = share.pick(rows);
        store.apply(own, own.weights, &mut Effects { changes, misses }, meter);
    }

    /// Takes back its changes. The stages must have done so, since they read them. The uses of their values have been
    /// counted if the table `keeps_rows`.
    pub(crate) fn roll_back(&mut self, keeps_rows: bool, worker: &mut Worker<'_, '_>) {
        if keeps_rows {
            let inverse = self.changes.all().inverse();
            worker.dictionary.count_uses(inverse.all());
            inverse.all().parts(BLOCK).for_each(|block| self.store_rows(block, worker.meter));
        }
        self.clear();
    }
}
