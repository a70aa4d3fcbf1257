//! Takes a block through a leaf, some rows at a time.
//!
//! At a million rows, an update costs what its cache misses cost. So the work is cut into passes, each
//! of which does one thing for all the rows, and asks for the memory that the next pass reads. The
//! passes are compiled a second time for one row, where their loops vanish.

use cq_number::Sum;
use cq_storage::{Outcome, Probe, Repeats, RowId, Table, Weight, Word};
use cq_vo::NodeId;

use crate::ahead::{self, CACHED_ROWS};
use crate::annotation::{Annotation, Annotations, Lanes, Measures};
use crate::block::Block;
use crate::bucket::BucketLeaf;
use crate::dependency::Dependency;
use crate::freezer::Freezer;
use crate::frozen::{LINK, Link};
use crate::journal::NodeRow;
use crate::leaf::{Holding, Leaf, Lookup, Target, Via};
use crate::node::{Form, Node, STATE, support_field, with_parent};
use crate::update::{Replacement, Updater};

/// Rows that go through the passes together: enough to keep memory busy, and few enough to stay in cache.
pub(crate) const PASS: usize = 64;

/// What the passes write to. It is kept between blocks, so that they do not allocate.
#[derive(Clone, Debug)]
pub(crate) struct Scratch {
    wide: Vec<Word>,
    keys: Vec<Word>,
    unsettled: Vec<RowId>,
    one: Annotation,
    product: Annotation,
}

impl Scratch {
    pub(crate) fn new(leaves: &[Leaf], measures: Measures) -> Self {
        let widest = leaves.iter().map(|leaf| leaf.width).max().unwrap_or(0);
        Self {
            wide: vec![0; PASS * widest],
            keys: vec![0; PASS * widest],
            unsettled: Vec::new(),
            one: Annotation::one(measures),
            product: Annotation::one(measures),
        }
    }

    /// Applies a block. If the leaf holds the rows, it zeroes the weights of those that change nothing.
    #[inline(always)]
    pub(crate) fn apply(
        &mut self,
        updater: &mut Updater<'_>,
        leaf: &mut Leaf,
        dependencies: &[Dependency],
        block: &mut Block<'_>,
    ) {
        match block.weights {
            [0] => {}
            [_] => {
                Pass::<1>::new(self, leaf).apply(updater, leaf, dependencies, block, 0);
            }
            _ => self.apply_many(updater, leaf, dependencies, block),
        }
    }

    #[inline(never)]
    fn apply_many(
        &mut self,
        updater: &mut Updater<'_>,
        leaf: &mut Leaf,
        dependencies: &[Dependency],
        block: &mut Block<'_>,
    ) {
        let mut pass = Pass::<PASS>::new(self, leaf);
        let mut next = 0;
        while next < block.weights.len() {
            next = pass.apply(updater, leaf, dependencies, block, next);
        }
    }

    /// Zeroes the weights of the rows that get through the lookups of none of these leaves.
    pub(crate) fn drop_unjoined<'a>(
        &mut self,
        leaves: impl Iterator<Item = &'a Leaf>,
        nodes: &[Node],
        dependencies: &[Dependency],
        block: &mut Block<'_>,
    ) {
        let mut enters = vec![false; block.weights.len()];
        for leaf in leaves {
            let mut pass = Pass::<PASS>::new(self, leaf);
            let mut next = 0;
            while next < block.weights.len() {
                next = pass.widen(leaf, block, next, nodes, dependencies);
                for number in pass.alive.iter() {
                    enters[pass.origins[number]] = true;
                }
            }
        }
        for (weight, enters) in block.weights.iter_mut().zip(enters) {
            *weight *= Weight::from(enters);
        }
    }

    /// Gives the rows of a static node to its freezer.
    pub(crate) fn freeze(
        &mut self,
        freezer: &mut Freezer,
        leaf: &Leaf,
        nodes: &[Node],
        dependencies: &[Dependency],
        block: &Block<'_>,
    ) {
        let mut pass = Pass::<PASS>::new(self, leaf);
        let mut next = 0;
        while next < block.weights.len() {
            next = pass.widen(leaf, block, next, nodes, dependencies);
            freezer.expect(pass.alive.iter().map(|number| &pass.wide[number * pass.width..]));
            for at in 0..pass.alive.len() {
                let number = pass.alive.get(at);
                let copies = block.weights[pass.origins[number]].unsigned_abs();
                let (row, lanes) = pass.row(number, copies, leaf, block.annotations, nodes);
                freezer.push(at, row, lanes);
            }
        }
    }
}

/// Some of the numbers below `N`. Taking them modulo `N` changes none, and spares all bounds checks.
#[derive(Clone, Copy)]
struct Numbers<const N: usize> {
    items: [u8; N],
    len: usize,
}

impl<const N: usize> Numbers<N> {
    const NONE: Self = Self { items: [0; N], len: 0 };

    #[inline(always)]
    fn len(&self) -> usize {
        self.len.min(N)
    }

    #[inline(always)]
    fn get(&self, at: usize) -> usize {
        usize::from(self.items[at % N]) % N
    }

    #[inline(always)]
    fn iter(&self) -> impl ExactSizeIterator<Item = usize> {
        (0..self.len()).map(|at| self.get(at))
    }

    #[inline(always)]
    fn push(&mut self, number: usize) {
        self.items[self.len % N] = number as u8;
        self.len += 1;
    }
}

/// Up to `N` rows that are going through the passes.
struct Pass<'a, const N: usize> {
    /// The wide rows, and each one's position in the block.
    wide: &'a mut [Word],
    width: usize,
    origins: [usize; N],
    /// The wide rows that every lookup so far has found, and the others.
    alive: Numbers<N>,
    strays: Numbers<N>,
    /// The keys and the probes of the current lookup, by position in `alive`.
    keys: &'a mut [Word],
    probes: [Probe; N],
    /// Likewise the owner of each row's bucket.
    owners: [RowId; N],
    /// The owners that are new, and then those whose bucket has become empty or ceased to be.
    unsettled: &'a mut Vec<RowId>,
    one: &'a Annotation,
    product: &'a mut Annotation,
}

impl<'a, const N: usize> Pass<'a, N> {
    #[inline(always)]
    fn new(Scratch { wide, keys, unsettled, one, product }: &'a mut Scratch, leaf: &Leaf) -> Self {
        Self {
            wide,
            width: leaf.width,
            origins: [0; N],
            alive: Numbers::NONE,
            strays: Numbers::NONE,
            keys,
            probes: [Probe::default(); N],
            owners: [RowId::default(); N],
            unsettled,
            one,
            product,
        }
    }

    /// Applies the block's rows from `next` on, and returns where it stopped.
    #[inline(always)]
    fn apply(
        &mut self,
        updater: &mut Updater<'_>,
        leaf: &mut Leaf,
        dependencies: &[Dependency],
        block: &mut Block<'_>,
        next: usize,
    ) -> usize {
        let next = self.widen(leaf, block, next, updater.nodes, dependencies);
        if self.strays.len() > 0
            && let Some(holding) = &mut leaf.holding
        {
            self.hold_strays(updater, holding, block.weights);
        }
        if self.alive.len() == 0 {
            return next;
        }
        match leaf.target {
            Target::Buckets => self.change_buckets(updater, leaf, block.weights),
            Target::Table | Target::Freezer => self.change_table(updater, leaf, block),
        }
        next
    }

    /// Takes the next rows through all lookups, and returns where it stopped.
    #[inline(always)]
    fn widen(
        &mut self,
        leaf: &Leaf,
        block: &Block<'_>,
        next: usize,
        nodes: &[Node],
        dependencies: &[Dependency],
    ) -> usize {
        let next = self.take(leaf, block, next);
        if N == 1 {
            self.probes[0] = ahead::fetch(self.wide, leaf, nodes, dependencies);
        }
        for lookup in &leaf.lookups {
            self.look_up(lookup, nodes, dependencies);
        }
        next
    }

    /// Whether the only row has been fetched for, and no lookup has changed it or taken its probe.
    #[inline(always)]
    fn is_fetched(leaf: &Leaf) -> bool {
        N == 1 && leaf.lookups.is_empty()
    }

    /// Makes wide rows of the block's next rows that have a weight, and returns where it stopped.
    #[inline(always)]
    fn take(&mut self, leaf: &Leaf, block: &Block<'_>, mut next: usize) -> usize {
        let mut count = 0;
        while next < block.weights.len() && count < N {
            // A row without weight is overwritten by the next, which spares a branch.
            self.origins[count] = next;
            count += usize::from(block.weights[next] != 0);
            next += 1;
        }
        self.alive = Numbers { items: std::array::from_fn(|number| number as u8), len: count };
        self.strays.len = 0;
        for (&column, &slot) in block.columns.iter().zip(&leaf.slots) {
            for number in 0..self.alive.len() {
                self.wide[number * self.width + slot] =
                    block.rows.cell(self.origins[number], column);
            }
        }
        next
    }

    /// Starts a lookup for each row that is alive, by the key in these slots.
    #[inline(always)]
    fn start(&mut self, table: &Table, key: &[usize]) {
        for (column, &slot) in key.iter().enumerate() {
            for (at, number) in self.alive.iter().enumerate() {
                self.keys[at * key.len() + column] = self.wide[number * self.width + slot];
            }
        }
        let keys = (0..self.alive.len()).map(|at| &self.keys[at * key.len()..]);
        table.start(keys, &mut self.probes[..self.alive.len()]);
    }

    /// The same for the key that the wide rows begin with.
    #[inline(always)]
    fn start_target(&mut self, table: &Table) {
        let rows = self.alive.iter().map(|number| &self.wide[number * self.width..]);
        table.start(rows, &mut self.probes[..self.alive.len()]);
    }

    /// Fills the slots of one lookup. A row for which it finds nothing joins nothing, and goes no further.
    #[inline(always)]
    fn look_up(&mut self, lookup: &Lookup, nodes: &[Node], dependencies: &[Dependency]) {
        let table = lookup.via.table(nodes, dependencies).expect("static nodes are loaded first");
        self.start(table, &lookup.key);
        let gives_link = matches!(lookup.via, Via::Node(id) if !nodes[id].is_inlined());
        let width = lookup.key.len();
        let asked = std::mem::replace(&mut self.alive, Numbers::NONE);
        for (at, number) in asked.iter().enumerate() {
            let Some(found) =
                table.find_probed(&self.keys[at * width..][..width], self.probes[at % N])
            else {
                self.strays.push(number);
                continue;
            };
            let row = &mut self.wide[number * self.width..];
            if gives_link {
                row[lookup.found[0]] = table.fields(found)[LINK].into();
            } else {
                for (&slot, &word) in lookup.found.iter().zip(table.payload(found)) {
                    row[slot] = word;
                }
            }
            self.alive.push(number);
        }
    }

    /// The wide row with this number, and what these copies of it give to the leaf's node.
    #[inline(always)]
    fn row<'b>(
        &'b mut self,
        number: usize,
        copies: u64,
        leaf: &Leaf,
        annotations: Option<&'b Annotations>,
        nodes: &[Node],
    ) -> (&'b [Word], Lanes<'b>) {
        let row = &self.wide[number * self.width..][..self.width];
        if !leaf.is_annotated || self.one.sums.is_empty() {
            return (row, self.one.lanes());
        }
        let own = annotations.map_or(self.one.lanes(), |all| all.get(self.origins[number]));
        if leaf.factors.is_empty() && copies == 1 {
            return (row, own);
        }
        self.product.assign(own);
        if copies != 1 {
            let copies = Sum::new(copies.into(), 0);
            self.product.sums.iter_mut().for_each(|sum| sum.multiply(&copies));
        }
        for factor in &leaf.factors {
            let frozen = nodes[factor.node].frozen().expect("static nodes are loaded first");
            self.product.multiply(frozen.total(row[factor.link] as Link));
        }
        (row, self.product.lanes())
    }

    /// Keeps the rows that join nothing. They would matter if a static table were replaced.
    #[inline(always)]
    fn hold_strays(
        &mut self,
        updater: &mut Updater<'_>,
        holding: &mut Holding,
        weights: &mut [Weight],
    ) {
        let Holding { repeats, strays: table } = holding;
        let row = |number: usize| &self.wide[number * self.width..];
        let before = table.len();
        table.start(self.strays.iter().map(row), &mut self.probes[..self.strays.len()]);
        for (number, &probe) in self.strays.iter().zip(&self.probes) {
            let weight = &mut weights[self.origins[number]];
            *weight = table.count_copy(&row(number)[..table.width()], probe, *weight, *repeats);
        }
        updater.meter.change(
            (table.len().cast_signed() - before.cast_signed()) * table.row_bytes().cast_signed(),
        );
    }

    /// Asks the memory for all that changing the leaf's table will read, the table itself last so that
    /// its probes remain.
    #[inline(always)]
    fn approach_table(&mut self, updater: &Updater<'_>, leaf: &Leaf) {
        let node = &updater.nodes[leaf.node];
        if !Self::is_fetched(leaf) {
            for ahead in &leaf.ahead {
                let table = ahead.via.table(updater.nodes, &[]);
                if let Some(table) = table.filter(|table| table.len() > CACHED_ROWS) {
                    self.start(table, &ahead.key);
                }
            }
            self.start_target(&node.table);
        }
        if !updater.measures.is_plain() && node.table.len() > CACHED_ROWS {
            for probe in &self.probes[..self.alive.len()] {
                node.totals.prefetch(probe.guess);
            }
        }
    }

    #[inline(always)]
    fn change_table(&mut self, updater: &mut Updater<'_>, leaf: &Leaf, block: &mut Block<'_>) {
        let id = leaf.node;
        let width = updater.nodes[id].columns.len();
        self.approach_table(updater, leaf);
        let repeats = leaf.holding.as_ref().map_or(Repeats::Counted, |holding| holding.repeats);
        let mut positions = 0..self.alive.len();
        while let Some(at) = positions.next() {
            if self.replace(at, updater, leaf, block) {
                positions.next();
                continue;
            }
            let number = self.alive.get(at);
            let probe = self.probes[at];
            let weight = &mut block.weights[self.origins[number]];
            let copies = weight.unsigned_abs();
            let (row, lanes) = self.row(number, copies, leaf, block.annotations, updater.nodes);
            let table = &mut updater.nodes[id].table;
            let is_supported =
                |table: &Table, row: RowId| table.fields(row)[support_field(leaf.source)] != 0;
            if *weight > 0 {
                let (row, fresh) = table.insert_probed(&row[..width], probe);
                if repeats == Repeats::Ignored && is_supported(table, row) {
                    *weight = 0;
                    continue;
                }
                if fresh {
                    updater.attach(id, row);
                }
                updater.adjust(
                    id,
                    row,
                    leaf.source,
                    &Replacement { copies, ..Replacement::insert(lanes) },
                );
            } else if let Some(row) =
                table.find_probed(&row[..width], probe).filter(|&row| is_supported(table, row))
            {
                updater.adjust(
                    id,
                    row,
                    leaf.source,
                    &Replacement { copies, ..Replacement::delete(lanes) },
                );
            } else {
                *weight = 0;
            }
        }
    }

    /// If the row at this position is a delete, and the next an insert under the same key, applies both as one and says so.
    /// That is how a changed row of an earlier stage comes, and a table's row that another replaces.
    #[inline(always)]
    fn replace(
        &self,
        at: usize,
        updater: &mut Updater<'_>,
        leaf: &Leaf,
        block: &Block<'_>,
    ) -> bool {
        if at + 1 >= self.alive.len() || leaf.holding.is_some() || !leaf.factors.is_empty() {
            return false;
        }
        let [old, new] = [at, at + 1].map(|at| self.alive.get(at));
        if block.weights[self.origins[old]] != -1 || block.weights[self.origins[new]] != 1 {
            return false;
        }
        let Some(annotations) = block.annotations.filter(|_| leaf.is_annotated) else {
            return false;
        };
        let table = &updater.nodes[leaf.node].table;
        let key = |number: usize| {
            &self.wide[number * self.width..][..updater.nodes[leaf.node].columns.len()]
        };
        if key(old).iter().ne(key(new)) {
            return false;
        }
        let Some(row) = table.find_probed(key(old), self.probes[at % N]) else { return false };
        let [old, new] = [old, new].map(|number| Some(annotations.get(self.origins[number])));
        updater.adjust(leaf.node, row, leaf.source, &Replacement { old, new, copies: 1 });
        true
    }

    #[inline(always)]
    fn change_buckets(&mut self, updater: &mut Updater<'_>, leaf: &Leaf, weights: &mut [Weight]) {
        let (node, parent) = with_parent(updater.nodes, leaf.node);
        let parent_id = node.parent.expect("a leaf in buckets has a parent");
        let key = node.key;
        let recorded = updater.journal.recording && node.is_free();
        let Form::Buckets(own) = &mut node.form else {
            unreachable!("the leaf's target is in buckets")
        };
        if !Self::is_fetched(leaf) {
            self.start_target(&parent.table);
        }

        self.find_owners(own, &mut parent.table, key);
        let fresh_owners = self.unsettled.len();

        let mut net = 0_isize;
        for (number, &owner) in self.alive.iter().zip(&self.owners) {
            let entry = &self.wide[number * self.width + key..][..own.width];
            let weight = &mut weights[self.origins[number]];
            let fields = parent.table.fields_mut(owner);
            let mut bucket = own.fields.read(fields);
            match own.buckets.change(owner, &mut bucket, entry, *weight) {
                Outcome::Nothing => *weight = 0,
                Outcome::Recounted => {}
                Outcome::Changed => {
                    own.fields.write(fields, bucket);
                    let sign = 2 * Weight::from(*weight > 0) - 1;
                    net += sign as isize;
                    if recorded {
                        updater
                            .journal
                            .note(NodeRow { node: parent_id, row: owner }, &mut fields[STATE]);
                        own.changes.push(owner, entry, sign);
                    }
                    // The owner's support begins with the first insert, which leaves one entry, and ends
                    // with the last delete, which leaves none. One test for both has no branch on the weight.
                    let len_at_turn = u32::from(*weight > 0);
                    if bucket.len == len_at_turn {
                        self.unsettled.push(owner);
                    }
                }
            }
        }
        own.entries = own.entries.wrapping_add_signed(net);
        own.buckets.expect(own.entries);
        updater.meter.change(net * own.buckets.entry_bytes().cast_signed());

        // What is rare comes last, so that the loops above have no branch that is hard to predict.
        if !self.unsettled.is_empty() {
            self.settle_owners(updater, parent_id, fresh_owners);
        }
    }

    /// Finds or makes the owner of each row's bucket, and asks the memory for the page that the row
    /// belongs in. A delete makes an owner too, which settling then removes.
    #[inline(always)]
    fn find_owners(&mut self, own: &BucketLeaf, parent: &mut Table, key: usize) {
        // The page of a large bucket is one more wait away, and is asked for in a pass of its own.
        let mut large = Numbers::<N>::NONE;
        for (at, number) in self.alive.iter().enumerate() {
            let (key, entry) = self.wide[number * self.width..].split_at(key);
            let (owner, fresh) = parent.insert_probed(key, self.probes[at % N]);
            if fresh {
                self.unsettled.push(owner);
            }
            self.owners[at % N] = owner;
            if own.buckets.approach(own.fields.read(parent.fields(owner)), entry) {
                large.push(at);
            }
        }
        for at in large.iter() {
            let bucket = own.fields.read(parent.fields(self.owners[at]));
            own.buckets.prefetch(bucket, &self.wide[self.alive.get(at) * self.width + key..]);
        }
    }

    /// Carries up what happened to the unsettled owners, of which the first `fresh` are new.
    #[inline(always)]
    fn settle_owners(&mut self, updater: &mut Updater<'_>, parent: NodeId, fresh: usize) {
        for &owner in &self.unsettled[..fresh] {
            updater.attach(parent, owner);
        }
        for owner in self.unsettled.drain(..) {
            // An owner may be listed twice, and have been removed the first time.
            if !updater.nodes[parent].table.is_vacant(owner) {
                updater.settle(parent, owner, None);
            }
        }
    }
}
