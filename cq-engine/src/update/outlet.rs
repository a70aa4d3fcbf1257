//! Lists the rows or the changes of a stage as blocks of words, for a derived table or a ranking.
//!
//! Tuples are gathered with the words of their aggregates. `HAVING` and the columns then run over them as any other
//! expressions do over a table's rows.

use std::sync::Arc;

use cq_block::{Codec, Expression, Layout, Scope, Selection, pack};
use cq_plan::{Error, ErrorKind, Fallout, Output, RESULT_PLACE};
use cq_storage::{
    Dictionary, NULL, Rows, SharedDictionary, Weight, WeightedRows, Word, as_failure,
};
use cq_syntax::{Column, Type};
use cq_value::Program;
use cq_viewtree::{Annotation, Version};

use crate::list::aggregates::{read, read_word};
use crate::list::tuple::Tuple;
use crate::update::failures::Counted;
use crate::update::resources::Worker;
use crate::update::runtime::Runtime;
use crate::update::share::BLOCK;

/// What is taken from a stage.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Taken {
    /// All its rows, to load.
    Rows,
    /// The changes of the sealed step. A row that is deleted was there before the step.
    Changes,
}

/// Takes a block of rows. Each has a word per column and per sort key, and then its mark: NULL, or the failure for
/// which it is unknown whether the row is there.
pub(crate) type TakeRows<'a> =
    &'a mut dyn FnMut(&WeightedRows, &mut Worker<'_, '_>) -> Result<(), Error>;

#[derive(Clone, Debug)]
pub(crate) struct Outlet {
    /// Per aggregate.
    aggregate_codecs: Vec<Codec>,
    having: Option<Expression>,
    /// Per word of a row.
    cells: Vec<Cell>,
    /// The words of a row but for its mark.
    pub(crate) codecs: Vec<Codec>,
    /// Each has the inputs of the output's programs, and then its mark.
    tuples: WeightedRows,
    selected: Selection,
    rows: WeightedRows,
}

/// Where a word of a row comes from.
#[derive(Clone, Debug)]
enum Cell {
    /// This position of the tuple.
    Copied(usize),
    Computed(Box<Expression>),
}

impl Outlet {
    pub(crate) fn new(output: &Output, dictionary: &mut Dictionary) -> Self {
        let columns = Vec::from_iter(output.types.iter().map(|ty| Column::new("", ty.declared())));
        let layout = Layout::new(&columns, &vec![true; columns.len()], &[], 0);
        let scope =
            Arc::new(Scope { layout, place: RESULT_PLACE.into(), column_places: Vec::new() });
        // An aggregate that is a computed number is held by its spelling.
        let input = |position: usize| match output.types[position] {
            Type::Number if position >= output.variables => Program::input(position, Type::Cell)
                .number()
                .expect("a cell can be read as a number"),
            ty => Program::input(position, ty),
        };
        let mut cells = Vec::new();
        let mut codecs = Vec::new();
        for (position, program) in output.programs.iter().enumerate() {
            let mut program = program.substitute(&input);
            if output.spelled.contains(&position) {
                program = program.spelled().expect("any value has a spelling");
            }
            codecs.push(Codec::new(Some(program.ty())));
            cells.push(match program.as_input() {
                Some(position) => Cell::Copied(position),
                None => Cell::Computed(Box::new(Expression::stored(program, &scope, dictionary))),
            });
        }
        cells.push(Cell::Copied(columns.len()));
        Self {
            aggregate_codecs: output.aggregates.types().map(|ty| Codec::new(Some(ty))).collect(),
            having: output
                .having
                .as_ref()
                .map(|having| Expression::new(having.substitute(&input), &scope, dictionary)),
            tuples: WeightedRows::new(columns.len() + 1),
            selected: Selection::new(),
            rows: WeightedRows::new(cells.len()),
            cells,
            codecs,
        }
    }

    /// Gives `take` what is taken from a stage. A row with a failure that cannot go on is counted in `failures` instead.
    pub(crate) fn run(
        &mut self,
        taken: Taken,
        runtime: &Runtime,
        output: &Output,
        failures: &mut Vec<Counted>,
        worker: &mut Worker<'_, '_>,
        take: TakeRows<'_>,
    ) -> Result<(), Error> {
        self.tuples.clear();
        let scratch = &mut Annotation::one(output.aggregates.measures());
        let mut cursor = match taken {
            Taken::Rows => runtime.rows(&[], &output.slots),
            Taken::Changes => runtime.changes(&output.slots),
        };
        cursor.set_stop(worker.meter.stop.clone());
        if taken == Taken::Rows && output.is_ungrouped && runtime.is_empty() {
            self.gather(&Tuple::of_no_rows(output, scratch), 1, output, worker.dictionary)?;
        }
        loop {
            let has_more = cursor.advance();
            if has_more
                && taken == Taken::Changes
                && let Some(old) = Tuple::at(&cursor, Version::Old, output, scratch)
            {
                self.gather(&old, -1, output, worker.dictionary)?;
            }
            if has_more && let Some(new) = Tuple::at(&cursor, Version::New, output, scratch) {
                self.gather(&new, 1, output, worker.dictionary)?;
            }
            if has_more && self.tuples.weights.len() < BLOCK {
                continue;
            }
            if worker.meter.stop.is_due() {
                return Err(Error::unsupported("the work was stopped"));
            }
            self.make_rows(worker.dictionary);
            self.settle_rows(output, failures);
            take(&self.rows, worker)?;
            if !has_more {
                return Ok(());
            }
        }
    }

    #[inline(always)]
    fn gather(
        &mut self,
        tuple: &Tuple<'_>,
        sign: Weight,
        output: &Output,
        mut dictionary: &SharedDictionary<'_>,
    ) -> Result<(), Error> {
        let copies = Weight::try_from(tuple.copies()).map_err(|_| too_many_copies())?;
        self.tuples.weights.push(sign * copies);
        let row = self.tuples.rows.start_row();
        for &slot in &output.slots {
            // The tuple of no rows binds nothing.
            row.push(tuple.binding.get(slot).copied().unwrap_or(NULL));
        }
        for (formula, codec) in output.aggregates.formulas.iter().zip(&self.aggregate_codecs) {
            row.push(read_word(formula, tuple.annotation, codec).unwrap_or_else(|| {
                let value = read(formula, tuple.annotation, dictionary);
                codec.encode(&value.spelled_out(formula.ty), &mut dictionary)
            }));
        }
        row.push(tuple.mark(dictionary).map_or(NULL, |failure| pack(&failure, &mut dictionary)));
        Ok(())
    }

    /// Turns the gathered tuples into rows. One that `HAVING` rejects gets no weight.
    fn make_rows(&mut self, dictionary: &SharedDictionary<'_>) {
        let Self { having, cells, tuples, selected, rows, .. } = self;
        let len = tuples.weights.len();
        selected.clear();
        selected.extend(0..len as u32);
        let mut marks = Vec::new();
        if let Some(having) = having {
            having.filter(tuples.rows.all(), selected, dictionary, |row, word| {
                marks.push((row, word))
            });
        }
        rows.weights.clear();
        rows.weights.resize(len, 0);
        for &row in &*selected {
            rows.weights[row as usize] = tuples.weights[row as usize];
        }
        rows.rows.resize(len);
        let width = cells.len();
        let words = rows.rows.words_mut();
        for (position, cell) in cells.iter_mut().enumerate() {
            let mut store = |row: usize, word: Word| words[row * width + position] = word;
            match cell {
                Cell::Copied(from) => {
                    let all = tuples.rows.all();
                    selected
                        .iter()
                        .for_each(|&row| store(row as usize, all.cell(row as usize, *from)));
                }
                Cell::Computed(expression) => {
                    expression.compute(tuples.rows.all(), selected, dictionary, store)
                }
            }
        }
        for (row, word) in marks {
            words[row * width + width - 1] = word;
        }
        tuples.clear();
    }

    /// Takes the weight off the rows that change nothing, and off those that spoil the view.
    fn settle_rows(&mut self, output: &Output, failures: &mut Vec<Counted>) {
        let WeightedRows { rows, weights } = &mut self.rows;
        // The two versions of a tuple are neighbours, and may give the same row.
        for row in 1..weights.len() {
            if weights[row - 1] < 0 && weights[row] > 0 && are_equal(rows, row - 1, row) {
                weights[row] += std::mem::take(&mut weights[row - 1]);
            }
        }
        if !rows.words().iter().any(|&word| as_failure(word).is_some()) {
            return;
        }
        let mark = rows.width() - 1;
        let goes_on = |position: usize| {
            if position == mark { output.passes_marks } else { output.fallible.contains(&position) }
        };
        for (row, weight) in rows.iter().zip(weights).filter(|(_, weight)| **weight != 0) {
            let mut words = row.iter().enumerate();
            if let Some((_, &word)) =
                words.find(|&(position, &word)| as_failure(word).is_some() && !goes_on(position))
            {
                failures.push(Counted {
                    word,
                    fallout: Fallout::View,
                    copies: std::mem::take(weight),
                });
            }
        }
    }
}

/// Rows are short, so this beats a call to `memcmp`.
#[inline(always)]
fn are_equal(rows: &Rows, one: usize, other: usize) -> bool {
    rows.get(one).iter().zip(rows.get(other)).all(|(one, other)| one == other)
}

#[cold]
fn too_many_copies() -> Error {
    ErrorKind::Unsupported("a row of a sub-query has more copies than 63 bits can count".into())
        .into()
}
