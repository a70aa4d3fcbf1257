//! What an atom takes from a row of its relation: whether it accepts it, the columns that it passes
//! on, and the row's part in the aggregates.

use cq_storage::{Dictionary, Meter, NULL, Word};
use cq_syntax::RelationId;
use cq_value::Value;
use cq_value::internal::{EvalError, Program};
use cq_viewtree::Annotation;

use crate::aggregates::Weigher;
use crate::relation::Schema;

/// Atoms with equal feeds share one relation of the core query.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Feed {
    pub(crate) core: RelationId,
    /// Columns that must not be NULL, must be equal, or must hold a constant.
    pub(crate) present: Vec<usize>,
    pub(crate) equal: Vec<(usize, usize)>,
    pub(crate) constants: Vec<(usize, Word)>,
    pub(crate) filters: Vec<Program>,
    /// What the result's expressions will compute from this row alone. An insert on which one
    /// fails is refused at once, while the update can still be named.
    pub(crate) checks: Vec<Program>,
    pub(crate) outputs: Vec<Program>,
    /// Whether the outputs are the row itself.
    pub(crate) whole: bool,
    /// `None` if the query has no sums.
    pub(crate) weigher: Option<Weigher>,
}

impl Feed {
    /// Whether it needs nothing but words, and passes the row on as it is.
    #[inline]
    pub(crate) fn is_verbatim(&self) -> bool {
        self.whole && self.filters.is_empty() && self.checks.is_empty() && self.weigher.is_none()
    }

    #[inline(always)]
    pub(crate) fn matches(&self, row: &[Word]) -> bool {
        self.present.iter().all(|&column| row[column] != NULL) && (self.whole || self.selects(row))
    }

    /// A feed that passes on whole rows has no repeated variable and no constant.
    fn selects(&self, row: &[Word]) -> bool {
        self.equal.iter().all(|&(a, b)| row[a] == row[b])
            && self.constants.iter().all(|&(column, word)| row[column] == word)
    }

    /// Runs the checks on a row that it has accepted.
    pub(crate) fn check(&self, cell: &dyn Fn(usize) -> Value) -> Result<(), EvalError> {
        self.checks.iter().try_for_each(|check| check.eval(cell).map(drop))
    }

    /// If it accepts the row, appends its outputs to `out` and returns the row's weight, if any.
    pub(crate) fn take(
        &self,
        row: &[Word],
        schema: &Schema,
        dictionary: &mut Dictionary,
        meter: &mut Meter,
        out: &mut Vec<Word>,
    ) -> Result<Option<Option<Annotation>>, EvalError> {
        if !self.matches(row) {
            return Ok(None);
        }
        let cell = |column: usize| schema.decode(row, column, dictionary);
        for filter in &self.filters {
            if !filter.holds(&cell)? {
                return Ok(None);
            }
        }
        let weight = self.weigher.as_ref().map(|weigher| weigher.weigh(&cell)).transpose()?;
        for output in &self.outputs {
            out.push(match output.as_input() {
                Some(column) => row[column],
                None => {
                    let value = output.eval(&|column| schema.decode(row, column, dictionary))?;
                    dictionary.encode(&value, meter)
                }
            });
        }
        Ok(Some(weight))
    }
}
