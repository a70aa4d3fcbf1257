//! Makes result rows of a cursor's tuples: computes, filters, cancels and sorts them.

use cq_plan::{Consumer, Error, Output};
use cq_storage::{Dictionary, Stop, Word};
use cq_syntax::VarId;
use cq_value::Value;
use cq_viewtree::{Annotation, Version};

use crate::batch::Op;
use crate::list::row::{Cells, Decoder, RowRef};
use crate::list::tuple::Tuple;
use crate::update::ranking::{Net, Ranked, Ranking};
use crate::update::runtime::Cursor;
use crate::update::stage::Stage;
use crate::view_ref::ViewRef;

#[derive(Debug)]
pub(crate) struct Listing<'a> {
    view: ViewRef<'a>,
    output: &'a Output,
    dictionary: &'a Dictionary,
    listed: Listed,
    pub(crate) cursor: Cursor<'a>,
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
    fn new(
        view: ViewRef<'a>,
        listed: Listed,
        cursor: Cursor<'a>,
        wanted: Vec<(usize, Value)>,
    ) -> Self {
        let output = &view.stage.definition.output;
        let dictionary = &view.state.dictionary;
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
            cursor,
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
        let Stage { definition, runtime, .. } = view.stage;
        let output = &definition.output;
        let mut listing = Self::new(view, Listed::Rows, runtime.rows(given, &output.slots), wanted);
        if output.is_ungrouped && runtime.is_empty() {
            match Tuple::of_no_rows(output, &mut listing.scratch).row(listing.dictionary) {
                Ok(row) => listing.pending.extend(row.map(|row| Pending::new(row, 1))),
                Err(failure) => listing.fail(&failure),
            }
        }
        listing
    }

    pub(crate) fn of_changes(view: ViewRef<'a>) -> Self {
        let cursor = view.stage.runtime.changes(&view.stage.definition.output.slots);
        Self::new(view, Listed::Changes, cursor, Vec::new())
    }

    /// Lists nothing, since the view has this error.
    pub(crate) fn replace_by_error(&mut self, error: Error) {
        self.replace(std::iter::empty());
        self.error = Some(error);
    }

    /// The cursor needs it too, since it may search long for one tuple.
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
        self.done = self.done || self.stop.looks_due() || !self.cursor.advance();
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

    /// Cancels equal rows that come from different tuples.
    pub(crate) fn consolidate(&mut self) {
        let mut net = Net::new();
        while self.pull() {
            for pending in self.pending.drain(..) {
                let copies = pending.net();
                let total: &mut i128 = net.entry(pending.row).or_default();
                *total = total.saturating_add(copies);
            }
        }
        self.replace_by_net(net);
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
