//! Runs a reading over blocks of its table's rows, and makes of them the blocks that a stage takes.

use std::sync::Arc;

use cq_block::{Expression, Scope, Selection};
use cq_plan::{Definition, Fallout, Fallouts, OnFailure, Schema, Test};
use cq_storage::{
    Dictionary, NULL, Rows, SharedDictionary, Slice, Weight, WeightedSlice, Word, gather,
};
use cq_syntax::RelationId;
use cq_value::Program;
use cq_viewtree::Block;

use crate::update::annotator::Annotator;
use crate::update::failures::{Counted, RowFailure};
use crate::update::sieve::Sieve;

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
#[derive(Clone, Debug)]
enum CoreColumn {
    /// The word at this position.
    Stored(usize),
    Computed(Box<Expression>),
}

/// How much a reader has to find out about some rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// Only whether it accepts them, and whether anything fails on them.
    Screen,
    /// The same for updates, whose inserts must pass its checks too.
    Check,
    /// What they give to the stage.
    Read,
    /// The same, where it is known to accept them all, and no filter to fail.
    ReadAccepted,
}

/// One relation of one stage's core query.
#[derive(Clone, Debug)]
pub(crate) struct Reader {
    tests: Vec<WordTest>,
    filters: Vec<Expression>,
    /// Empty if no output is computed, so that the stage can read the table's own rows.
    outputs: Vec<CoreColumn>,
    /// Where the stage finds each of its columns.
    columns: Vec<usize>,
    annotator: Option<Annotator>,
    checks: Vec<Expression>,
    has_expressions: bool,
    /// Each with the position of its word in a stored row. Its table keeps a row that one of them stops.
    pub(crate) sieves: Vec<(usize, Arc<Sieve>)>,
    fallouts: Fallouts,
    on_failure: OnFailure,
    /// Whether some row is an error.
    pub(crate) can_fail: bool,

    /// What it made of the last rows: their weights, zero where it rejects one, and their outputs.
    pub(crate) weights: Vec<Weight>,
    computed: Rows,
    selected: Selection,
    pub(crate) failures: Vec<RowFailure>,
}

impl Reader {
    pub(crate) fn new(
        definition: &Definition,
        relation: RelationId,
        schema: &Schema,
        scope: &Arc<Scope>,
        on_failure: OnFailure,
        dictionary: &mut Dictionary,
    ) -> Self {
        let layout = &scope.layout;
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
        // A failure that an earlier stage has given must be noticed, so such a column counts as computed.
        let stored_at = |output: &Program| {
            output.as_input().filter(|column| !schema.fallible.contains(column)).map(position)
        };
        let stored: Option<Vec<usize>> = reading.outputs.iter().map(stored_at).collect();
        let mut outputs = Vec::new();
        if stored.is_none() {
            for output in &reading.outputs {
                outputs.push(match stored_at(output) {
                    Some(position) => CoreColumn::Stored(position),
                    None => CoreColumn::Computed(Box::new(Expression::stored(
                        output.clone(),
                        scope,
                        dictionary,
                    ))),
                });
            }
        }
        let filters = Vec::from_iter(
            reading.filters.iter().map(|filter| Expression::new(filter.clone(), scope, dictionary)),
        );
        let checks = Vec::from_iter(
            reading.checks.iter().map(|check| Expression::stored(check.clone(), scope, dictionary)),
        );
        let annotator = Annotator::new(reading, definition, scope, dictionary);
        let computed = outputs.iter().filter_map(|output| match output {
            CoreColumn::Computed(expression) => Some(&**expression),
            CoreColumn::Stored(_) => None,
        });
        let mut expressions = filters.iter().chain(&checks).chain(computed);
        let can_fail = expressions.any(|expression| expression.program().can_fail())
            || annotator.as_ref().is_some_and(Annotator::can_fail);
        Self {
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
            fallouts: reading.fallouts.clone(),
            on_failure,
            can_fail,
            weights: Vec::new(),
            sieves: Vec::new(),
            selected: Vec::new(),
            failures: Vec::new(),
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

    /// Whether its rows have a part in an aggregate, or may be marked.
    pub(crate) fn annotates(&self) -> bool {
        self.annotator.is_some()
    }

    /// Whether it has anything to evaluate, beyond comparing words.
    pub(crate) fn has_expressions(&self) -> bool {
        self.has_expressions
    }

    pub(crate) fn accepts_all(&self) -> bool {
        self.tests.is_empty() && self.filters.is_empty()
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

    /// Reads some rows. It changes nothing but itself.
    #[inline(always)]
    pub(crate) fn read(
        &mut self,
        block: WeightedSlice<'_>,
        purpose: Purpose,
        dictionary: &SharedDictionary<'_>,
    ) {
        let WeightedSlice { rows, weights } = block;
        self.weights.clear();
        match *weights {
            [only] => self.weights.push(only),
            _ => self.weights.extend_from_slice(weights),
        }
        if purpose != Purpose::ReadAccepted {
            for &test in &self.tests {
                for (row, weight) in self.weights.iter_mut().enumerate() {
                    *weight *= Weight::from(test.holds(|position| rows.cell(row, position)));
                }
            }
        }
        for (position, sieve) in &self.sieves {
            for (row, weight) in self.weights.iter_mut().enumerate() {
                *weight *= Weight::from(sieve.passes(rows.cell(row, *position)));
            }
        }
        if self.has_expressions {
            self.evaluate(rows, purpose, dictionary);
        }
    }

    fn evaluate(&mut self, rows: Slice<'_>, purpose: Purpose, dictionary: &SharedDictionary<'_>) {
        self.failures.clear();
        let only_screens = matches!(purpose, Purpose::Screen | Purpose::Check);
        if only_screens && self.filters.is_empty() && !self.can_fail {
            return;
        }
        select_weighted(&self.weights, &mut self.selected);
        if !self.filters.is_empty() && purpose != Purpose::ReadAccepted {
            self.filter(rows, dictionary);
        }
        if self.selected.is_empty() || only_screens && !self.can_fail {
            return;
        }
        if self.computes() {
            self.compute(rows, only_screens, dictionary);
        }
        if let Some(annotator) = &mut self.annotator
            && (!only_screens || annotator.can_fail())
        {
            annotator.annotate(rows, &self.selected, &mut self.failures, dictionary);
        }
        if purpose == Purpose::Check && !self.checks.is_empty() {
            self.selected.retain(|&row| self.weights[row as usize] > 0);
            for check in &mut self.checks {
                check.compute(rows, &self.selected, dictionary, |row, word| {
                    self.failures.extend(RowFailure::if_failed(row, word, Fallout::View));
                });
            }
        }
    }

    fn filter(&mut self, rows: Slice<'_>, dictionary: &SharedDictionary<'_>) {
        for (filter, &fallout) in self.filters.iter_mut().zip(&self.fallouts.filters) {
            let failed = |row, word| self.failures.push(RowFailure { row, word, fallout });
            filter.filter(rows, &mut self.selected, dictionary, failed);
            if self.selected.is_empty() {
                break;
            }
        }
        keep_only(&self.selected, &mut self.weights);
        // A row that any filter rejects is gone, whatever the others have made of it.
        self.failures.retain(|failure| self.weights[failure.row] != 0);
    }

    fn compute(&mut self, rows: Slice<'_>, only_screens: bool, dictionary: &SharedDictionary<'_>) {
        if self.computed.len() < rows.len() {
            self.computed.resize(rows.len());
        }
        let width = self.outputs.len();
        let computed = self.computed.words_mut();
        for (column, (output, &fallout)) in
            self.outputs.iter_mut().zip(&self.fallouts.outputs).enumerate()
        {
            match output {
                CoreColumn::Stored(position) => {
                    for row in self.selected.iter().map(|&row| row as usize) {
                        computed[row * width + column] = rows.cell(row, *position);
                    }
                }
                CoreColumn::Computed(expression)
                    if only_screens && !expression.program().can_fail() => {}
                CoreColumn::Computed(expression) => {
                    expression.compute(rows, &self.selected, dictionary, |row, word| {
                        computed[row * width + column] = word;
                        if let Some(failure) = RowFailure::if_failed(row, word, fallout) {
                            self.failures.push(failure);
                        }
                    })
                }
            }
        }
    }

    /// The first failure of the last rows for which they must be refused.
    #[inline(always)]
    pub(crate) fn refusal(&self) -> Option<RowFailure> {
        if self.failures.is_empty() || self.on_failure == OnFailure::Keep {
            return None;
        }
        let spoiling = self.failures.iter().filter(|failure| failure.fallout == Fallout::View);
        spoiling.min_by_key(|failure| failure.row).copied()
    }

    /// Counts the failures of the last rows, once it is known which of those take effect.
    #[inline(always)]
    pub(crate) fn count_failures(&self, counted: &mut Vec<Counted>) {
        for &RowFailure { row, word, fallout } in &self.failures {
            counted.push(Counted { word, fallout, copies: self.weights[row] });
        }
    }

    /// Counts the uses of the long values that it computed for the last rows.
    #[inline]
    pub(crate) fn count_computed_uses(&self, dictionary: &SharedDictionary<'_>) {
        // Nothing is computed for a block of which no row is accepted.
        if self.computes() && !self.selected.is_empty() {
            let rows = self.computed.slice(0..self.weights.len());
            dictionary.count_uses(WeightedSlice { rows, weights: &self.weights });
        }
    }

    /// Whether any value that the stage takes of the last rows is in the dictionary.
    #[inline]
    pub(crate) fn takes_long_values(&self, rows: Slice<'_>) -> bool {
        let rows = if self.computes() { self.computed.all() } else { rows };
        let accepted = rows.iter().zip(&self.weights).filter(|(_, weight)| **weight != 0);
        let mut taken = accepted.flat_map(|(row, _)| self.columns.iter().map(|&at| row[at]));
        Dictionary::holds_any(rows.words()) && taken.any(Dictionary::holds)
    }

    /// Counts the uses of all values that the stage takes of the last rows, for a table that does not.
    pub(crate) fn count_all_uses(&self, rows: Slice<'_>, dictionary: &SharedDictionary<'_>) {
        if self.computes() {
            return self.count_computed_uses(dictionary);
        }
        let mut dictionary = dictionary.write();
        for (row, weight) in (WeightedSlice { rows, weights: &self.weights }).iter() {
            dictionary.change_uses(&gather(row, &self.columns), weight);
        }
    }

    /// The position in a stored row of one of the stage's columns, unless that is computed.
    pub(crate) fn stored_position(&self, column: usize) -> Option<usize> {
        match self.outputs.get(column) {
            None => Some(self.columns[column]),
            Some(CoreColumn::Stored(position)) => Some(*position),
            Some(CoreColumn::Computed(_)) => None,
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

/// Selects the rows that have a weight, without a branch.
#[inline(always)]
fn select_weighted(weights: &[Weight], selected: &mut Selection) {
    selected.resize(weights.len(), 0);
    let mut len = 0;
    for (row, &weight) in (0..).zip(weights) {
        selected[len] = row;
        len += usize::from(weight != 0);
    }
    selected.truncate(len);
}

/// Zeroes the weights of the rows that are not selected, without a branch.
#[inline(always)]
fn keep_only(selected: &[u32], weights: &mut [Weight]) {
    let mut next = 0;
    for (row, weight) in (0..).zip(weights) {
        let is_selected = selected.get(next) == Some(&row);
        *weight *= Weight::from(is_selected);
        next += usize::from(is_selected);
    }
}
