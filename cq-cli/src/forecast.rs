//! Plans a view from its tables' files, for `classify` and `explain`.

use cq_engine::{Advice, DatabaseBuilder, Fraction, Mark, Outline, Plan, TableInfo};
use cq_run::Inputs;

use crate::failure::{Result, tell};
use crate::setup::Setup;

/// Adds the rows of the tables that `wanted` accepts.
pub(crate) fn load(
    setup: &mut Setup,
    outline: &Outline,
    builder: &mut DatabaseBuilder,
    wanted: impl Fn(&TableInfo) -> bool,
) -> Result<()> {
    let mut inputs = Inputs::new(outline, None);
    setup.load(outline, &mut inputs, wanted, |table, rows| builder.add_rows(table, rows))
}

/// Plans the builder's one view from the tables' files. The dynamic ones, which are mostly the large
/// ones, are read only if they could change the plan or its figures.
pub(crate) fn from_files(setup: &mut Setup, mut builder: DatabaseBuilder) -> Result<Advice> {
    let outline = builder.outline().map_err(|error| setup.locate(error))?;
    load(setup, &outline, &mut builder, |table| table.mark == Mark::Static)?;
    let advise = |setup: &Setup, builder: DatabaseBuilder| {
        Ok(builder.advice().map_err(|error| setup.locate(error))?.remove(0))
    };
    let has_dynamic_file = setup
        .read_tables(&outline)
        .any(|(table, info)| info.mark == Mark::Dynamic && table.reader.is_some());
    let is_settled = |plan: &Plan| plan.is_constant() && plan.exponent == Fraction::ONE;
    if has_dynamic_file && !builder.copy().plans().is_ok_and(|plans| is_settled(&plans[0])) {
        let mut whole = builder.copy();
        let loaded = load(setup, &outline, &mut whole, |table| table.mark == Mark::Dynamic);
        match loaded.and_then(|()| advise(setup, whole)) {
            Ok(advice) => return Ok(advice),
            Err(failure) => {
                let advice = advise(setup, builder)?;
                tell(
                    "warning",
                    format!("{failure}; the plan is made without the dynamic tables' rows"),
                );
                return Ok(advice);
            }
        }
    }
    advise(setup, builder)
}
