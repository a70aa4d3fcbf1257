//! One tuple of the core query, in one version of the result.

use cq_plan::{Consumer, Output, RESULT_PLACE};
use cq_storage::{Spilled, Word};
use cq_syntax::VarId;
use cq_value::{Error, EvalError, Program, Value};
use cq_viewtree::{Annotation, Lanes, Version};

use crate::list::aggregates::{best, failure_in, read, value_of};
use crate::update::runtime::Cursor;

pub(crate) struct Tuple<'a> {
    output: &'a Output,
    pub(crate) binding: &'a [Word],
    pub(crate) annotation: Lanes<'a>,
}

impl<'a> Tuple<'a> {
    /// The cursor's, if it gives a row in this version. `scratch` has all lanes of the output.
    #[inline(always)]
    pub(crate) fn at(
        cursor: &'a Cursor<'_>,
        version: Version,
        output: &'a Output,
        scratch: &'a mut Annotation,
    ) -> Option<Self> {
        if !cursor.is_in(version) {
            return output.is_ungrouped.then(|| Self::of_no_rows(output, scratch));
        }
        let has_lanes = !output.aggregates.lanes.is_empty();
        let annotation =
            if has_lanes { cursor.annotation(version, scratch) } else { Lanes::default() };
        Some(Self { output, binding: cursor.binding(), annotation })
    }

    /// Aggregates without `GROUP BY` have their row even without a derivation.
    pub(crate) fn of_no_rows(output: &'a Output, scratch: &'a mut Annotation) -> Self {
        *scratch = Annotation::zero(output.aggregates.measures());
        Self { output, binding: &[], annotation: scratch.lanes() }
    }

    /// How often its row is in the result. Beyond 64 bits nobody could list the difference.
    #[inline(always)]
    pub(crate) fn copies(&self) -> u128 {
        if !self.output.select.duplicates {
            return 1;
        }
        match self.annotation.sums[0].small() {
            Some((copies, 0)) => copies.unsigned_abs().into(),
            _ => self.annotation.sums[0].to_decimal().to_u128().unwrap_or(u128::MAX),
        }
    }

    /// The failure for which it is unknown whether its row is there. One sound derivation is enough for a group.
    #[inline(always)]
    pub(crate) fn mark(&self, dictionary: &impl Spilled) -> Option<Value> {
        let derivations = self.annotation.sums.first()?;
        let failure = failure_in(derivations, dictionary)?;
        let is_in_doubt = self.output.select.duplicates || derivations.may_all_have_failed();
        (is_in_doubt && !self.output.is_ungrouped).then_some(failure)
    }

    /// Its row, followed by its sort keys; `None` if `HAVING` rejects it. A cell whose expression fails holds the failure.
    /// It is an error if it is unknown whether the row is there.
    pub(crate) fn row(&self, dictionary: &impl Spilled) -> Result<Option<Vec<Value>>, Error> {
        let Self { output, binding, annotation } = *self;
        let input = |position: usize| match position.checked_sub(output.variables) {
            Some(aggregate) => read(&output.aggregates.formulas[aggregate], annotation, dictionary),
            None => output
                .codec(VarId::new(position))
                .decode(binding[output.slots[position]], dictionary),
        };
        let placed = |error: EvalError| error.cause.arisen_at(RESULT_PLACE);
        if let Some(having) = &output.having
            && !having.holds(&input).map_err(placed)?
        {
            return Ok(None);
        }
        if let Some(Value::Failed(error)) = self.mark(dictionary) {
            return Err(error);
        }
        let cell = |program: &Program| {
            program.eval(&input).unwrap_or_else(|error| Value::Failed(placed(error)))
        };
        let mut row = Vec::from_iter(output.programs.iter().map(cell));
        if output.consumer == Consumer::Combiner {
            row.extend(self.lanes(dictionary));
        }
        Ok(Some(row))
    }

    /// Its annotation, as the cells from which a combiner reads it.
    fn lanes(&self, dictionary: &impl Spilled) -> impl Iterator<Item = Value> {
        let sums = self
            .annotation
            .sums
            .iter()
            .map(|sum| failure_in(sum, dictionary).unwrap_or_else(|| Value::of_sum(sum)));
        let extrema =
            self.output.aggregates.extremum_types().into_iter().enumerate().map(|(lane, ty)| {
                best(self.annotation, lane)
                    .map(|extreme| value_of(extreme, ty, dictionary).spelled_out(ty))
                    .into()
            });
        sums.chain(extrema)
    }
}
