//! Makes result rows of a cursor's tuples: computes, filters, cancels and sorts them.

use cq_plan::{Consumer, Error, Output};
use cq_storage::{Dictionary, Stop, Word};
use cq_syntax::VarId;
use cq_threads::Threads;
use cq_value::Value;
use cq_viewtree::{Annotation, Version};

use crate::batch::Op;
use crate::list::row::{Cells, Decoder, RowRef};
use crate::list::tuple::Tuple;
use crate::update::ranking::{Net, Ranked, Ranking};
use crate::update::runtime::Cursor;
use crate::update::shard::Shard;
use crate::view_ref::ViewRef;

#[derive(Debug)]
pub(crate) struct Listing<'a> {
    view: ViewRef<'a>,
    output: &'a Output,
    dictionary: &'a Dictionary,
    listed: Listed,
    /// That of one shard.
    pub(crate) cursor: Cursor<'a>,
    /// The shards that are still to be listed, and the words that some variables must have in them.
    later_shards: &'a [Shard],
    given: Vec<(VarId, Word)>,
    /// Whether the cursor has ended, or is not to be read.
    done: bool,
    /// How to read them, if the cursor's tuples are the rows as they are.
    pub(crate) plain: Option<Decoder<'a>>,
    /// Rows that are made and not yet fully listed, the next one last.
    pending: Vec<Pending>,
    /// Columns that must have these values, beyond what the cursor sees to.
    wanted: Vec<(usize, Value)>,
    pub(crate) error: Option<Error>,
    stop: Stop,
    scratch: Annotation,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Listed {
    /// Each is followed by its sort keys.
    Rows,
    /// Each tuple has an old version too.
    Changes,
}

impl Listed {
    #[inline(always)]
    fn cursor<'a>(
        self,
        shard: &'a Shard,
        given: &[(VarId, Word)],
        output: &'a Output,
    ) -> Cursor<'a> {
        match self {
            Self::Rows => shard.runtime.rows(given, &output.slots),
            Self::Changes => shard.runtime.changes(&output.slots),
        }
    }
}

#[derive(Debug)]
struct Pending {
    op: Op,
    row: Vec<Value>,
    copies: u128,
}

impl Pending {
    fn new(row: Vec<Value>, net: i128) -> Self {
        Self { op: if net > 0 { Op::Insert } else { Op::Delete }, row, copies: net.unsigned_abs() }
    }

    fn net(&self) -> i128 {
        let copies = i128::try_from(self.copies).unwrap_or(i128::MAX);
        if self.op == Op::Insert { copies } else { -copies }
    }
}

impl<'a> Listing<'a> {
    #[inline(always)]
    fn new(
        view: ViewRef<'a>,
        listed: Listed,
        shards: &'a [Shard],
        given: Vec<(VarId, Word)>,
        wanted: Vec<(usize, Value)>,
    ) -> Self {
        let output = &view.stage.definition.output;
        let dictionary = &view.state.resources.dictionary;
        let plain = output.plain.as_deref().filter(|_| wanted.is_empty()).map(|codecs| Decoder {
            codecs,
            dictionary,
            keeps_integers: codecs.iter().all(|codec| codec.keeps_integers()),
        });
        Self {
            view,
            output,
            dictionary,
            listed,
            cursor: listed.cursor(&shards[0], &given, output),
            later_shards: &shards[1..],
            given,
            done: false,
            plain,
            pending: Vec::new(),
            wanted,
            error: None,
            stop: Stop::default(),
            scratch: Annotation::one(output.aggregates.measures()),
        }
    }

    pub(crate) fn of_rows(
        view: ViewRef<'a>,
        given: &[(VarId, Word)],
        wanted: Vec<(usize, Value)>,
    ) -> Self {
        let stage = view.stage;
        let output = &stage.definition.output;
        let mut listing = Self::new(view, Listed::Rows, stage.listed(), stage.given(given), wanted);
        if output.is_ungrouped && stage.is_empty() {
            match Tuple::of_no_rows(output, &mut listing.scratch).row(listing.dictionary) {
                Ok(row) => listing.pending.extend(row.map(|row| Pending::new(row, 1))),
                Err(failure) => listing.fail(&failure),
            }
        }
        listing
    }

    /// Those of some of the view's listed shards.
    #[inline(always)]
    pub(crate) fn of_changes(view: ViewRef<'a>, mut shards: &'a [Shard]) -> Self {
        // A small step touches one shard, and the others then need no cursor.
        while let [first, rest @ ..] = shards
            && !rest.is_empty()
            && !first.is_touched
        {
            shards = rest;
        }
        while let [rest @ .., last] = shards
            && !rest.is_empty()
            && !last.is_touched
        {
            shards = rest;
        }
        Self::new(view, Listed::Changes, shards, Vec::new(), Vec::new())
    }

    /// Moves the cursor to the next tuple, if there is one.
    #[inline(always)]
    pub(crate) fn advance(&mut self) -> bool {
        self.cursor.advance() || !self.later_shards.is_empty() && self.advance_in_later_shards()
    }

    #[inline(never)]
    fn advance_in_later_shards(&mut self) -> bool {
        while self.start_next_shard() {
            if self.cursor.advance() {
                return true;
            }
        }
        false
    }

    /// Gives it the cursor of the next shard, if there is one.
    pub(crate) fn start_next_shard(&mut self) -> bool {
        let Some(shard) = self.later_shards.split_off_first() else { return false };
        self.cursor = self.listed.cursor(shard, &self.given, self.output);
        self.cursor.set_stop(self.stop.clone());
        true
    }

    /// Lists nothing, since the view has this error.
    pub(crate) fn replace_by_error(&mut self, error: Error) {
        self.replace(std::iter::empty());
        self.error = Some(error);
    }

    /// The cursor needs it too, since it may search long for one tuple.
    #[inline]
    pub(crate) fn set_stop(&mut self, stop: Stop) {
        self.cursor.set_stop(stop.clone());
        self.stop = stop;
    }

    /// Lists these rows, the last first, in place of the cursor's.
    fn replace(&mut self, rows: impl Iterator<Item = Pending>) {
        self.pending = rows.collect();
        self.plain = None;
        self.done = true;
    }

    /// Lists the rows that a ranking shows.
    pub(crate) fn replace_by_ranking(&mut self, ranking: &Ranking, most_rows: Option<usize>) {
        let shown = ranking.shown().take_while(|_| !self.stop.looks_due());
        let wanted = shown.filter(|(row, _)| is_wanted(row, &self.wanted));
        let first = wanted.take(most_rows.unwrap_or(usize::MAX));
        let rows = Vec::from_iter(first.map(|(row, copies)| Pending::new(row.clone(), copies)));
        self.replace(rows.into_iter().rev());
    }

    /// The deletes come first.
    pub(crate) fn replace_by_net(&mut self, net: Net<Vec<Value>>) {
        self.replace(net.into_iter().map(|(row, net)| Pending::new(row, net)));
        self.pending.sort_by_key(|pending| pending.op == Op::Delete);
    }

    #[inline(always)]
    pub(crate) fn words(&self, decoder: Decoder<'a>) -> RowRef<'_> {
        RowRef(Cells::Words(&self.cursor.binding()[..decoder.codecs.len()], decoder))
    }

    pub(crate) fn next_computed(&mut self) -> Option<(Op, RowRef<'_>)> {
        loop {
            let wanted = &self.wanted;
            let is_spent = |last: &mut Pending| last.copies == 0 || !is_wanted(&last.row, wanted);
            while self.pending.pop_if(is_spent).is_some() {}
            if !self.pending.is_empty() {
                break;
            }
            if !self.pull() {
                return None;
            }
        }
        let last = self.pending.last_mut()?;
        last.copies -= 1;
        // A failure in a cell counts only now that its row is given out.
        for cell in &mut last.row {
            if let Value::Failed(failure) = cell {
                self.error.get_or_insert_with(|| self.view.explain(failure));
                *cell = Value::Null;
            }
        }
        Some((last.op, RowRef(Cells::Values(&last.row))))
    }

    /// Makes the rows of the cursor's next tuple, if there is one.
    fn pull(&mut self) -> bool {
        self.done = self.done || self.stop.looks_due() || !self.advance();
        if self.done {
            return false;
        }
        // A changed aggregate is one tuple with two versions: the old row goes, and the new one comes.
        let mut new = self.row_in(Version::New);
        let mut old = if self.listed == Listed::Rows { None } else { self.row_in(Version::Old) };
        if let (Some(new), Some(old)) = (&mut new, &mut old)
            && new.row == old.row
        {
            let unchanged = new.copies.min(old.copies);
            new.copies -= unchanged;
            old.copies -= unchanged;
        }
        // This is a stack, so the delete comes out first.
        self.pending.extend(new);
        self.pending.extend(old);
        true
    }

    /// The row of the cursor's tuple before or after the step, if it has one.
    #[inline(always)]
    fn row_in(&mut self, version: Version) -> Option<Pending> {
        let tuple = Tuple::at(&self.cursor, version, self.output, &mut self.scratch)?;
        let copies = tuple.copies();
        let outcome = tuple.row(self.dictionary);
        let mut row = outcome.inspect_err(|failure| self.fail(failure)).ok()??;
        if self.listed == Listed::Changes && self.output.consumer != Consumer::Combiner {
            row.truncate(self.output.columns.len());
        }
        // The old version of a row is not to be given out alone.
        if self.listed == Listed::Changes
            && let Some(failure) = row.iter().find_map(Value::failure)
        {
            self.fail(failure);
        }
        let op = if version == Version::New { Op::Insert } else { Op::Delete };
        Some(Pending { op, row, copies })
    }

    #[cold]
    fn fail(&mut self, failure: &cq_value::Error) {
        self.error.get_or_insert_with(|| self.view.explain(failure));
    }

    /// Cancels equal rows that come from different tuples. It has listed no change yet.
    pub(crate) fn consolidate(&mut self) {
        let Self { view, ref stop, .. } = *self;
        let threads = view.state.resources.threads.for_rows(view.state.step_rows());
        let net = if threads == Threads::ONE || self.later_shards.is_empty() {
            self.net()
        } else {
            let stop = stop.relayed();
            let list = |shard: &'a [Shard]| {
                let mut listing = Self::of_changes(view, shard);
                listing.set_stop(stop.clone());
                (listing.net(), listing.error)
            };
            let mut net = Net::new();
            for (part, error) in
                threads.map_and_watch(view.stage.listed().chunks(1), list, || _ = stop.is_due())
            {
                self.error = self.error.take().or(error);
                part.into_iter().for_each(|(row, copies)| add_to(&mut net, row, copies));
            }
            net
        };
        self.replace_by_net(net);
    }

    fn net(&mut self) -> Net<Vec<Value>> {
        let mut net = Net::new();
        while self.pull() {
            for pending in self.pending.drain(..) {
                let copies = pending.net();
                add_to(&mut net, pending.row, copies);
            }
        }
        net
    }

    /// Applies ORDER BY, OFFSET and LIMIT. With a limit, it holds about twice that many rows at most.
    pub(crate) fn sort(&mut self, most_rows: Option<usize>) {
        let output = self.output;
        let mut skip = u128::from(output.select.offset);
        let mut take = output.select.limit.map_or(u128::MAX, u128::from);
        // LIMIT picks from all rows. Without it, unwanted ones need not be sorted.
        let sifted =
            if output.select.is_limited() { Vec::new() } else { std::mem::take(&mut self.wanted) };
        if let Some(most_rows) = most_rows.filter(|_| self.wanted.is_empty()) {
            take = take.min(most_rows as u128);
        }
        let needed = usize::try_from(skip.saturating_add(take)).unwrap_or(usize::MAX);
        let mut rows = Vec::new();
        loop {
            let made =
                self.pending.drain(..).filter(|own| own.copies > 0 && is_wanted(&own.row, &sifted));
            for Pending { row, copies, .. } in made {
                if let Some(failure) = row[output.columns.len()..].iter().find_map(Value::failure) {
                    self.error.get_or_insert_with(|| self.view.explain(failure));
                }
                rows.push((Ranked::new(row, output), copies));
            }
            let enough = output.select.order.is_empty() && rows.len() >= needed;
            let more = !enough && self.pull();
            if !more && self.stop.is_due() {
                return;
            }
            if !more || rows.len() > needed.saturating_mul(2).saturating_add(64) {
                rows.sort();
                rows.truncate(needed);
            }
            if !more {
                break;
            }
        }
        for (_, copies) in &mut rows {
            let skipped = skip.min(*copies);
            *copies = (*copies - skipped).min(take);
            skip -= skipped;
            take -= *copies;
        }
        let rows = rows.into_iter().rev();
        self.replace(rows.map(|(ranked, copies)| Pending {
            op: Op::Insert,
            row: ranked.row,
            copies,
        }));
    }
}

fn add_to(net: &mut Net<Vec<Value>>, row: Vec<Value>, copies: i128) {
    let total = net.entry(row).or_default();
    *total = total.saturating_add(copies);
}

fn is_wanted(row: &[Value], wanted: &[(usize, Value)]) -> bool {
    wanted.iter().all(|(column, value)| match (&row[*column], value) {
        // Among cells without a type, a computed fraction is found by its spelling.
        (Value::Decimal(number), Value::Text(_)) => {
            value.to_decimal().is_ok_and(|own| own == *number)
        }
        // It may be the wanted value.
        (Value::Failed(_), _) => true,
        (cell, _) => cell.compare(value).is_eq(),
    })
}
