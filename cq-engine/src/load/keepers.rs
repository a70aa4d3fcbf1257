//! Decides where each table keeps its rows, and puts them there.

use std::sync::Arc;

use cq_plan::{Error, Method};
use cq_storage::{Repeats, WeightedRows};
use cq_syntax::Mark;
use cq_viewtree::can_hold;

use crate::load::Loader;
use crate::load::storing::StoreLoad;
use crate::load::wave::Planned;
use crate::update::limits::table_too_large;
use crate::update::stage::Stage;
use crate::update::store::Store;
use crate::update::table::{Contents, Piece, ReaderId};
use crate::update::table_shard::TableShard;

/// Where a table's rows are to be once it is loaded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Keeper {
    /// They stay listed, since the table is static.
    List,
    Store,
    /// The view trees of this reader.
    Tree(ReaderId),
    /// Nobody has to, unless some join can be cut short.
    Nobody,
}

impl Loader {
    /// Decides where a table keeps its rows, when the first of its views are about to be loaded.
    pub(super) fn choose_keeper(&self, index: usize, wave: &[Planned]) -> Keeper {
        let table = &self.tables[index];
        if table.is_derived {
            return Keeper::Nobody;
        }
        if table.schema.mark == Mark::Static {
            return Keeper::List;
        }
        // A set needs its rows to know a repeated one.
        if table.schema.only_grows() && table.schema.repeats == Repeats::Counted {
            return Keeper::Nobody;
        }
        let can_hold = |&&ReaderId { stage, relation }: &&ReaderId| {
            let intake = &self.intakes[stage][relation.index()];
            let Some(Planned { choice, split, .. }) =
                wave.iter().find(|planned| planned.view == stage)
            else {
                return false;
            };
            let Method::Tree(plan) = &choice.method else { return false };
            intake.is_widest
                && intake.reader.whole_row(table.layout.width()).is_some()
                && split.partitions(relation)
                && can_hold(plan, self.definitions[stage].measures, relation)
        };
        let holder = table.readers.iter().find(can_hold).filter(|_| table.schema.keys.is_empty());
        holder.map_or(Keeper::Store, |&holder| Keeper::Tree(holder))
    }

    /// The work of giving a table's listed rows to its stores.
    pub(super) fn store_loads(&self, index: usize) -> Vec<StoreLoad> {
        let is_large = self.given[index] >= self.settings.fewest_sharded_rows;
        StoreLoad::all(&self.tables[index], if is_large { self.resources.most_shards() } else { 1 })
    }

    /// Gives a table the shards that those have made.
    pub(super) fn set_stores(
        &mut self,
        index: usize,
        mut shards: Vec<TableShard>,
        listed: usize,
    ) -> Result<(), Error> {
        let table = &mut self.tables[index];
        for store in shards.iter_mut().flat_map(|shard| &mut shard.store) {
            store.is_partial = !table.schema.keys.is_empty() && listed < self.given[index];
        }
        table.shards = shards;
        if self.resources.meter.must_end() {
            return Err(table_too_large(&table.schema.name, &self.resources.meter));
        }
        Ok(())
    }

    /// Stores a table's rows now, and leaves each listed once. Only the place that keeps a set can see that a row comes
    /// twice, and all others must be spared that.
    pub(super) fn store_set(&mut self, index: usize) -> Result<(), Error> {
        let loads = self.store_loads(index);
        let listed = self.tables[index].contents.rows();
        self.tables[index].contents = Contents::Missing;
        let loaded = self.resources.map(listed, loads, |load, worker| {
            let mut pieces = Vec::new();
            let list = |stored: &WeightedRows| {
                pieces.push(Arc::new(Piece { rows: stored.rows.clone(), weights: None }))
            };
            Ok((load.insert(worker, list), pieces))
        })?;
        let (shards, pieces): (Vec<TableShard>, Vec<_>) = loaded.into_iter().unzip();
        self.tables[index].contents = Contents::Listed(pieces.concat());
        self.set_stores(index, shards, listed)
    }

    /// Drops the stores that a set has been given only so that its rows were listed once.
    pub(super) fn drop_stores(&mut self, index: usize) {
        let table = &mut self.tables[index];
        self.resources.meter.remove(table.stores().map(Store::bytes).sum());
        table
            .contents
            .pieces()
            .iter()
            .for_each(|piece| self.resources.dictionary.release(piece.rows.words()));
        table.shards.truncate(1);
        table.shards[0].store = None;
    }

    /// Puts the tables' rows where they are to stay, now that all views have them.
    pub(super) fn settle_rows(&mut self, stages: &[Stage]) -> Result<(), Error> {
        for index in 0..self.tables.len() {
            let table = &mut self.tables[index];
            match self.keepers[index] {
                Some(Keeper::Tree(holder)) => self.settle_held(index, holder, stages),
                Some(Keeper::Nobody) if table.is_derived || !self.cuts_joins => {
                    table.contents = Contents::Forgotten
                }
                _ if table.schema.mark == Mark::Static => {}
                _ if table.stores().next().is_some() => table.contents = Contents::Stored,
                // No view reads it, or it is needed to make the views again.
                _ => {
                    self.store_set(index)?;
                    self.tables[index].contents = Contents::Stored;
                }
            }
        }
        Ok(())
    }

    fn settle_held(&mut self, index: usize, holder: ReaderId, stages: &[Stage]) {
        let table = &mut self.tables[index];
        let intakes =
            stages[holder.stage].shards.iter().map(|shard| &shard.intakes[holder.relation.index()]);
        let screen = &table.shards[0].screen;
        table.shards = intakes
            .map(|intake| {
                TableShard::new(intake.share.clone(), screen.clone(), table.layout.width())
            })
            .collect();
        table.contents = Contents::Held(holder);
        table.is_direct = table.layout.is_verbatim()
            && !table.schema.append_only
            && table.readers.len() == 1
            && !self.intakes[holder.stage][holder.relation.index()].reader.has_expressions();
        let dictionary = &mut self.resources.dictionary;
        if !dictionary.is_empty() {
            table.for_each_block(stages, |rows| dictionary.retain(rows.words()));
        }
    }
}
