//! Lists the result, and the changes of a step.

use cq_storage::{Dictionary, Stop, UNKNOWN, Word};
use cq_syntax::{Type, VarId};
use cq_value::Value;
use cq_value::internal::{CastParts, ExprType};
use cq_viewtree::{Annotation, Version};

use crate::batch::Op;
use crate::error::Error;
use crate::output::Output;
use crate::ranking::Net;
use crate::row::{Cells, Decoder, Row, RowRef};
use crate::runtime::Cursor;
use crate::stage::Stage;

/// The rows of a view's result. See [`View::rows`](crate::View::rows).
#[derive(Debug)]
#[must_use]
pub struct Rows<'a>(Stream<'a>);

/// The rows that one step added and removed. See [`Delta::changes`](crate::Delta::changes).
#[derive(Debug)]
#[must_use]
pub struct Changes<'a>(Stream<'a>);

/// How much of a listing is wanted.
#[derive(Clone, Debug, Default)]
pub struct Bounds {
    /// No more rows than this will be read, so no more need to be put in order.
    pub rows: Option<usize>,
    /// If it is due before the rows have been read, they may be any part of the right ones.
    pub stop: Stop,
}

#[derive(Debug)]
struct Stream<'a> {
    output: &'a Output,
    dictionary: &'a Dictionary,
    /// Whether each tuple has an old version too.
    lists_changes: bool,
    /// Whether each row is followed by its sort keys.
    keeps_sort_keys: bool,
    cursor: Cursor<'a>,
    /// Whether the cursor has ended, or is not to be read.
    done: bool,
    /// How to read them, if the cursor's tuples are the rows as they are.
    plain: Option<Decoder<'a>>,
    /// Rows that are made and not yet fully listed, the next one last.
    pending: Vec<Pending>,
    /// Columns that must have these values, beyond what the cursor sees to.
    wanted: Vec<(usize, Value)>,
    error: Option<Error>,
    stop: Stop,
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

/// The value of a column's type that equals this one, if there is any. Text is read as that type, and never rounded.
fn equal_in(output: &Output, column: usize, value: &Value) -> Option<Value> {
    let own = match (output.column_type(column), value.as_str()) {
        _ if value.is_null() => return Some(Value::Null),
        (Some(ExprType::Declared(ty @ Type::Decimal { .. })), _)
        | (Some(ExprType::Declared(ty)), None) => value.equivalent(ty),
        (Some(ExprType::Declared(ty)), Some(_)) => {
            value.cast(ty).unwrap_or_else(|_| value.equivalent(ty))
        }
        (Some(ExprType::Number), Some(_)) => value.to_decimal().ok().into(),
        (_, Some(text)) => Value::from_cell(text),
        (_, None) => value.clone(),
    };
    (!own.is_null()).then_some(own)
}

fn is_wanted(row: &[Value], wanted: &[(usize, Value)]) -> bool {
    wanted.iter().all(|(column, value)| match (&row[*column], value) {
        // Among cells without a type, a computed fraction is found by its spelling.
        (Value::Decimal(number), Value::Text(_)) => {
            value.to_decimal().is_ok_and(|own| own == *number)
        }
        (cell, _) => cell == value,
    })
}

/// Takes a row with its net number of copies. An error ends the listing.
pub(crate) type TakeRow<'a> = &'a mut dyn FnMut(Vec<Value>, i128) -> Result<(), Error>;

/// Lists a stage's rows before any `LIMIT`, each with its sort keys. It fails if it is stopped.
pub(crate) fn all_unranked(
    stage: &Stage,
    dictionary: &Dictionary,
    stop: Stop,
    take: TakeRow<'_>,
) -> Result<(), Error> {
    Stream::of_rows(stage, dictionary, &[], Vec::new()).drain(stop, take)
}

/// The same for the changes of the sealed step. Some of them may cancel.
pub(crate) fn changes_unranked(
    stage: &Stage,
    dictionary: &Dictionary,
    stop: Stop,
    take: TakeRow<'_>,
) -> Result<(), Error> {
    let mut stream = Stream::of_changes(stage, dictionary);
    stream.keeps_sort_keys = true;
    stream.drain(stop, take)
}

impl<'a> Rows<'a> {
    /// The rows in which these columns have these values.
    pub(crate) fn new(
        stage: &'a Stage,
        dictionary: &'a Dictionary,
        wanted: Vec<(usize, Value)>,
        bounds: Bounds,
    ) -> Self {
        let output = &stage.definition.output;
        let (mut given, mut rest) = (Vec::new(), Vec::new());
        for (column, value) in wanted {
            let own = equal_in(output, column, &value);
            // LIMIT picks from all rows, so it must see them.
            let is_new = |variable: &_| {
                !output.select.is_limited() && given.iter().all(|(other, _)| other != variable)
            };
            match output.variable(column).filter(is_new) {
                Some(variable) => {
                    let word = own.map_or(UNKNOWN, |own| {
                        output.codec(variable).encode(&own, &mut dictionary.finder())
                    });
                    given.push((variable, word));
                }
                None => rest.push((column, own.unwrap_or(value))),
            }
        }
        let mut stream = Stream::of_rows(stage, dictionary, &given, rest);
        let Bounds { rows, mut stop } = bounds;
        stream.stop = stop.clone();
        stream.cursor.set_stop(stop.clone());
        if let Some(ranking) = &stage.ranking {
            let shown = ranking.shown().take_while(|_| !stop.looks_due());
            let shown = shown
                .filter(|(row, _)| is_wanted(row, &stream.wanted))
                .take(rows.unwrap_or(usize::MAX));
            let shown =
                Vec::from_iter(shown.map(|(row, copies)| Pending::new(row.clone(), copies)));
            stream.replace(shown.into_iter().rev());
        } else if output.select.is_ordered() {
            stream.sort(output, rows);
        }
        Self(stream)
    }

    /// The next row, read in place. For rules this never allocates, and is several times faster
    /// than [`next`](Iterator::next).
    #[inline(always)]
    pub fn next_ref(&mut self) -> Option<RowRef<'_>> {
        match self.0.plain {
            Some(decoder) => self.0.cursor.advance().then(|| self.0.words(decoder)),
            None => self.0.next_computed().map(|(_, row)| row),
        }
    }

    /// Visits all remaining rows in place. This is the fastest way to list a result.
    #[inline(always)]
    pub fn for_each_ref(&mut self, mut visit: impl FnMut(RowRef<'_>)) {
        let Stream { cursor: Cursor::Tree(cursor), plain: Some(decoder), .. } = &mut self.0 else {
            while let Some(row) = self.next_ref() {
                visit(row);
            }
            return;
        };
        let decoder = *decoder;
        cursor.for_each(
            decoder.codecs.len(),
            #[inline(always)]
            |binding| visit(RowRef(Cells::Words(binding, decoder))),
        );
    }

    /// The first failure so far of an SQL expression over several tables or over aggregates, such as
    /// a `CAST` that overflows. Its cell was NULL. What can be checked on one row is checked when
    /// that row is inserted.
    pub fn error(&self) -> Option<&Error> {
        self.0.error.as_ref()
    }
}

impl<'a> Changes<'a> {
    pub(crate) fn new(stage: &'a Stage, dictionary: &'a Dictionary, stop: Stop) -> Self {
        let output = &stage.definition.output;
        let mut stream = Stream::of_changes(stage, dictionary);
        stream.stop = stop;
        if let Some(ranking) = &stage.ranking {
            stream.replace_by_net(ranking.changes.clone());
        } else if output.changes_may_cancel(!stage.plan.hidden.is_empty(), stage.went_both_ways) {
            stream.consolidate();
        }
        Self(stream)
    }

    /// The next change, read in place.
    #[inline(always)]
    pub fn next_ref(&mut self) -> Option<(Op, RowRef<'_>)> {
        let Some(decoder) = self.0.plain else { return self.0.next_computed() };
        let op = self
            .0
            .cursor
            .advance()
            .then(|| if self.0.cursor.is_in(Version::New) { Op::Insert } else { Op::Delete })?;
        Some((op, self.0.words(decoder)))
    }

    /// All remaining changes, as a value that outlives the step. It fails if an expression does.
    pub fn into_owned(mut self) -> Result<Vec<(Op, Row)>, Error> {
        let changes = self.by_ref().collect();
        self.0.error.map_or(Ok(changes), Err)
    }

    /// As [`Rows::error`].
    pub fn error(&self) -> Option<&Error> {
        self.0.error.as_ref()
    }
}

impl Iterator for Rows<'_> {
    type Item = Row;
    fn next(&mut self) -> Option<Row> {
        self.next_ref().map(RowRef::to_row)
    }
}

impl Iterator for Changes<'_> {
    type Item = (Op, Row);
    fn next(&mut self) -> Option<(Op, Row)> {
        self.next_ref().map(|(op, row)| (op, row.to_row()))
    }
}

impl<'a> Stream<'a> {
    fn new(
        output: &'a Output,
        dictionary: &'a Dictionary,
        cursor: Cursor<'a>,
        wanted: Vec<(usize, Value)>,
    ) -> Self {
        let plain = output.plain.as_deref().filter(|_| wanted.is_empty()).map(|codecs| Decoder {
            codecs,
            dictionary,
            keeps_integers: codecs.iter().all(|codec| codec.keeps_integers()),
        });
        Self {
            output,
            dictionary,
            lists_changes: false,
            keeps_sort_keys: true,
            cursor,
            done: false,
            plain,
            pending: Vec::new(),
            wanted,
            error: None,
            stop: Stop::default(),
        }
    }

    fn of_rows(
        stage: &'a Stage,
        dictionary: &'a Dictionary,
        given: &[(VarId, Word)],
        wanted: Vec<(usize, Value)>,
    ) -> Self {
        let output = &stage.definition.output;
        let mut stream =
            Self::new(output, dictionary, stage.runtime.rows(given, &output.slots), wanted);
        if output.total && stage.runtime.is_empty() {
            let zero = Annotation::zero(output.aggregates.measures());
            let row = output.row(&[], &zero, dictionary, &mut stream.error);
            stream.pending.extend(row.map(|row| Pending::new(row, 1)));
        }
        stream
    }

    fn of_changes(stage: &'a Stage, dictionary: &'a Dictionary) -> Self {
        let output = &stage.definition.output;
        let stream =
            Self::new(output, dictionary, stage.runtime.changes(&output.slots), Vec::new());
        Self { lists_changes: true, keeps_sort_keys: false, ..stream }
    }

    /// Gives away all rows, with their copies counted.
    fn drain(&mut self, stop: Stop, take: TakeRow<'_>) -> Result<(), Error> {
        self.stop = stop;
        loop {
            if let Some(error) = self.error.take() {
                return Err(error);
            }
            while let Some(pending) = self.pending.pop() {
                let net = pending.net();
                if net != 0 {
                    take(pending.row, net)?;
                }
            }
            if !self.pull() {
                break;
            }
        }
        if self.stop.is_due() {
            return Err(Error::unsupported("the work was stopped"));
        }
        Ok(())
    }

    /// Lists these rows, the last first, in place of the cursor's.
    fn replace(&mut self, rows: impl Iterator<Item = Pending>) {
        (self.pending, self.plain, self.done) = (rows.collect(), None, true);
    }

    /// The deletes come first.
    fn replace_by_net(&mut self, net: Net<Vec<Value>>) {
        self.replace(net.into_iter().map(|(row, net)| Pending::new(row, net)));
        self.pending.sort_by_key(|pending| pending.op == Op::Delete);
    }

    #[inline(always)]
    fn words(&self, decoder: Decoder<'a>) -> RowRef<'_> {
        RowRef(Cells::Words(&self.cursor.binding()[..decoder.codecs.len()], decoder))
    }

    fn next_computed(&mut self) -> Option<(Op, RowRef<'_>)> {
        loop {
            let wanted = &self.wanted;
            let is_spent = |last: &mut Pending| last.copies == 0 || !is_wanted(&last.row, wanted);
            while self.pending.pop_if(is_spent).is_some() {}
            if !self.pending.is_empty() {
                break;
            }
            self.pull().then_some(())?;
        }
        let last = self.pending.last_mut()?;
        last.copies -= 1;
        Some((last.op, RowRef(Cells::Values(&last.row))))
    }

    /// Makes the rows of the cursor's next tuple, if there is one.
    fn pull(&mut self) -> bool {
        self.done = self.done || self.stop.is_due() || !self.cursor.advance();
        if self.done {
            return false;
        }
        let Self { output, dictionary, lists_changes, keeps_sort_keys, .. } = *self;
        let measures = output.aggregates.measures();
        let mut make = |version: Version, op: Op| {
            let annotation = match self.cursor.is_in(version) {
                true if measures.sums > 0 => self.cursor.annotation(version),
                false if !output.total => return None,
                _ => Annotation::zero(measures),
            };
            let mut row =
                output.row(self.cursor.binding(), &annotation, dictionary, &mut self.error)?;
            if !keeps_sort_keys && !output.partial {
                row.truncate(output.columns.len());
            }
            Some(Pending { op, row, copies: output.copies(&annotation) })
        };
        let (mut new, mut old) = (
            make(Version::New, Op::Insert),
            lists_changes.then(|| make(Version::Old, Op::Delete)).flatten(),
        );
        if let (Some(new), Some(old)) = (&mut new, &mut old)
            && new.row == old.row
        {
            (new.copies, old.copies) =
                (new.copies.saturating_sub(old.copies), old.copies.saturating_sub(new.copies));
        }
        self.pending.extend(new.into_iter().chain(old));
        true
    }

    /// Cancels equal rows that come from different tuples.
    fn consolidate(&mut self) {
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
    fn sort(&mut self, output: &Output, most_rows: Option<usize>) {
        let (mut skip, mut take) =
            (u128::from(output.select.offset), output.select.limit.map_or(u128::MAX, u128::from));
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
            rows.extend(made.map(|own| (output.rank(own.row), own.copies)));
            let enough = output.select.order.is_empty() && rows.len() >= needed;
            let more = !enough && self.pull();
            if self.stop.is_due() {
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
            (skip, take) = (skip - skipped, take - *copies);
        }
        let rows = rows.into_iter().rev();
        self.replace(rows.map(|(ranked, copies)| Pending {
            op: Op::Insert,
            row: ranked.row,
            copies,
        }));
    }
}
