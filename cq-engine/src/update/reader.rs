//! Runs a reading over blocks of its table's rows, and makes of them the blocks that a stage takes.

use cq_block::{Expression, Layout, Selection};
use cq_storage::{Dictionary, NULL, Rows, Slice, Weight, Word, gather};
use cq_syntax::RelationId;
use cq_value::{EvalError, Program};
use cq_viewtree::Block;

use crate::define::definition::Definition;
use crate::define::shape::Test;
use crate::update::annotator::Annotator;

/// A [`Test`], on the positions of a stored row.
#[derive(Clone, Copy, Debug)]
enum WordTest {
    Present(usize),
    Equal(usize, usize),
    Constant { position: usize, word: Word },
}

impl WordTest {
    #[inline(always)]
    fn holds(self, cell: impl Fn(usize) -> Word) -> bool {
        match self {
            Self::Present(position) => cell(position) != NULL,
            Self::Equal(a, b) => cell(a) == cell(b),
            Self::Constant { position, word } => cell(position) == word,
        }
    }
}

/// Where a column of the core query's relation comes from.
#[derive(Debug)]
enum CoreColumn {
    /// The word at this position.
    Stored(usize),
    Computed(Box<Expression>),
}

/// How much a reader has to find out about some rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// Everything, for updates that may be bad.
    Update,
    /// What they give to the stage. They have been in the table.
    Replay,
    /// The same, where it is known to accept them all.
    ReplayAccepted,
    /// Only whether it accepts them, and whether anything fails on them.
    Screen,
}

/// One relation of one stage's core query.
#[derive(Debug)]
pub(crate) struct Reader {
    pub(crate) stage: usize,
    pub(crate) relation: RelationId,
    tests: Vec<WordTest>,
    filters: Vec<Expression>,
    /// Empty if no output is computed, so that the stage can read the table's own rows.
    outputs: Vec<CoreColumn>,
    /// Where the stage finds each of its columns.
    columns: Vec<usize>,
    annotator: Option<Annotator>,
    checks: Vec<Expression>,
    has_expressions: bool,

    /// What it made of the last rows: their weights, zero where it rejects one, and their outputs.
    pub(crate) weights: Vec<Weight>,
    computed: Rows,
    selected: Selection,
}

impl Reader {
    pub(crate) fn new(
        stage: usize,
        definition: &Definition,
        relation: RelationId,
        layout: &Layout,
        dictionary: &mut Dictionary,
    ) -> Self {
        let reading = &definition.shape.readings[relation.index()];
        let position =
            |column: usize| layout.position(column).expect("a column that is read is stored");
        let tests = reading.tests.iter().map(|test| match *test {
            Test::Present(column) => WordTest::Present(position(column)),
            Test::Equal(a, b) => WordTest::Equal(position(a), position(b)),
            Test::Constant { column, ref value } => {
                let word = layout.codec(column).encode(value, dictionary);
                dictionary.retain(&[word]);
                WordTest::Constant { position: position(column), word }
            }
        });
        let tests = tests.collect();
        let stored: Option<Vec<usize>> =
            reading.outputs.iter().map(|output| output.as_input().map(position)).collect();
        let mut outputs = Vec::new();
        if stored.is_none() {
            for output in &reading.outputs {
                outputs.push(match output.as_input() {
                    Some(column) => CoreColumn::Stored(position(column)),
                    None => {
                        let expression = Expression::stored(output.clone(), layout, dictionary);
                        CoreColumn::Computed(Box::new(expression))
                    }
                });
            }
        }
        let mut compile = |programs: &[Program]| -> Vec<Expression> {
            programs
                .iter()
                .map(|program| Expression::new(program.clone(), layout, dictionary))
                .collect()
        };
        let filters = compile(&reading.filters);
        let checks = compile(&reading.checks);
        let annotator = Annotator::new(reading, &definition.extrema, layout, dictionary);
        Self {
            stage,
            relation,
            tests,
            has_expressions: !(filters.is_empty()
                && outputs.is_empty()
                && checks.is_empty()
                && annotator.is_none()),
            filters,
            computed: Rows::new(outputs.len()),
            columns: stored.unwrap_or_else(|| (0..outputs.len()).collect()),
            outputs,
            annotator,
            checks,
            weights: Vec::new(),
            selected: Vec::new(),
        }
    }

    /// The position of each output in a stored row of this width, if they are that whole row.
    pub(crate) fn whole_row(&self, width: usize) -> Option<&[usize]> {
        let is_whole = !self.computes()
            && self.columns.len() == width
            && (0..width).all(|at| self.columns.contains(&at));
        is_whole.then_some(&self.columns)
    }

    /// Whether the stage takes some column that the table does not store.
    #[inline(always)]
    pub(crate) fn computes(&self) -> bool {
        !self.outputs.is_empty()
    }

    /// Whether it has anything to evaluate, beyond comparing words.
    pub(crate) fn has_expressions(&self) -> bool {
        self.has_expressions
    }

    /// Whether it accepts a row, if it has no expressions.
    #[inline(always)]
    pub(crate) fn accepts(&self, row: &[Word]) -> bool {
        self.tests.iter().all(|test| test.holds(|position| row[position]))
    }

    /// What the stage takes for one row, if this has no expressions.
    #[inline(always)]
    pub(crate) fn direct_block<'a>(
        &'a self,
        row: &'a [Word],
        weight: &'a mut [Weight; 1],
    ) -> Block<'a> {
        Block { rows: Slice::one(row), columns: &self.columns, weights: weight, annotations: None }
    }

    /// Whether some row is an error.
    pub(crate) fn can_fail(&self) -> bool {
        let computed = self.outputs.iter().filter_map(|output| match output {
            CoreColumn::Computed(expression) => Some(&**expression),
            CoreColumn::Stored(_) => None,
        });
        let mut expressions = self.filters.iter().chain(&self.checks).chain(computed);
        expressions.any(|expression| expression.program().can_fail())
            || self.annotator.as_ref().is_some_and(Annotator::can_fail)
    }

    /// Reads some rows with these weights. It changes nothing but itself.
    #[inline(always)]
    pub(crate) fn read(
        &mut self,
        rows: Slice<'_>,
        weights: impl Iterator<Item = Weight>,
        purpose: Purpose,
        layout: &Layout,
        dictionary: &mut Dictionary,
    ) -> Result<(), EvalError> {
        self.weights.clear();
        self.weights.extend(weights);
        if purpose != Purpose::ReplayAccepted {
            for &test in &self.tests {
                for (row, weight) in self.weights.iter_mut().enumerate() {
                    *weight *= Weight::from(test.holds(|position| rows.cell(row, position)));
                }
            }
        }
        if self.has_expressions { self.evaluate(rows, purpose, layout, dictionary) } else { Ok(()) }
    }

    fn evaluate(
        &mut self,
        rows: Slice<'_>,
        purpose: Purpose,
        layout: &Layout,
        dictionary: &mut Dictionary,
    ) -> Result<(), EvalError> {
        self.selected.clear();
        self.selected.extend(
            (0..).zip(&self.weights).filter(|(_, weight)| **weight != 0).map(|(row, _)| row),
        );
        if purpose != Purpose::ReplayAccepted && !self.filters.is_empty() {
            for filter in &mut self.filters {
                filter.filter(rows, &mut self.selected, layout, dictionary)?;
            }
            keep_only(&self.selected, &mut self.weights);
        }
        let screens = purpose == Purpose::Screen;
        if let Some(annotator) =
            self.annotator.as_mut().filter(|annotator| !screens || annotator.can_fail())
        {
            annotator.annotate(rows, &self.selected, layout, dictionary)?;
        }
        while self.computed.len() < rows.len() {
            self.computed.push_filled(NULL);
        }
        let width = self.outputs.len();
        let computed = self.computed.words_mut();
        for (column, output) in self.outputs.iter_mut().enumerate() {
            let mut store = |row: usize, word: Word| computed[row * width + column] = word;
            match output {
                CoreColumn::Stored(position) => self
                    .selected
                    .iter()
                    .for_each(|&row| store(row as usize, rows.cell(row as usize, *position))),
                CoreColumn::Computed(expression) if screens && !expression.program().can_fail() => {
                }
                CoreColumn::Computed(expression) => {
                    expression.compute(rows, &self.selected, layout, dictionary, store)?;
                }
            }
        }
        if purpose == Purpose::Update && !self.checks.is_empty() {
            self.selected.retain(|&row| self.weights[row as usize] > 0);
            for check in &mut self.checks {
                check.check(rows, &self.selected, layout, dictionary)?;
            }
        }
        Ok(())
    }

    /// Counts the uses of the long values that it computed for the last rows.
    #[inline]
    pub(crate) fn count_uses(&self, dictionary: &mut Dictionary) {
        if self.computes() {
            dictionary.count_uses(self.computed.all(), &self.weights);
        }
    }

    /// Whether any value that the stage takes of the last rows is in the dictionary.
    pub(crate) fn takes_long_values(&self, rows: Slice<'_>) -> bool {
        let rows = if self.computes() { self.computed.all() } else { rows };
        let accepted = rows.iter().zip(&self.weights).filter(|(_, weight)| **weight != 0);
        accepted.flat_map(|(row, _)| self.columns.iter().map(|&at| row[at])).any(Dictionary::holds)
    }

    /// Counts the uses of all values that the stage takes of the last rows, for a table that does not.
    pub(crate) fn count_all_uses(&self, rows: Slice<'_>, dictionary: &mut Dictionary) {
        if self.computes() {
            return self.count_uses(dictionary);
        }
        for (row, weight) in rows.iter().zip(&self.weights) {
            dictionary.count_uses(Slice::one(&gather(row, &self.columns)), &[*weight]);
        }
    }

    /// What the stage takes for the rows that were last read.
    #[inline(always)]
    pub(crate) fn block<'a>(&'a mut self, rows: Slice<'a>) -> Block<'a> {
        Block {
            rows: if self.computes() { self.computed.all() } else { rows },
            columns: &self.columns,
            weights: &mut self.weights,
            annotations: self.annotator.as_ref().map(|annotator| &annotator.annotations),
        }
    }
}

/// Zeroes the weights of the rows that are not selected, without a branch. No weight is beyond 1 or -1, so halving
/// leaves only those that have been doubled.
#[inline(always)]
fn keep_only(selected: &[u32], weights: &mut [Weight]) {
    for &row in selected {
        weights[row as usize] *= 2;
    }
    for weight in weights {
        *weight /= 2;
    }
}
