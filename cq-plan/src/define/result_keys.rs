//! The keys of a view's result: those that grouping gives, and those that its tables pass on.

use cq_syntax::{AtomId, RelationId, VarId};
use cq_vo::{Dependencies, Statistics as _, VarSet};

use crate::define::definition::Definition;
use crate::define::schema::Schema;
use crate::planning::statistics::{Counts, Data, Statistics};

#[derive(Debug)]
struct NoRows;

impl Data for NoRows {
    fn most_rows(&self, _: RelationId) -> usize {
        0
    }

    fn scan(&self, _: RelationId, _: cq_viewtree::Visit<'_>) -> Option<()> {
        None
    }

    fn sample(&self, _: RelationId, _: cq_viewtree::Visit<'_>) -> Option<f64> {
        None
    }

    fn has_marks(&self, _: RelationId) -> bool {
        false
    }
}

/// Whether no two rows of the result can ever agree on these columns.
pub(crate) fn is_unique_on(definition: &Definition, columns: &[usize], schemas: &[Schema]) -> bool {
    let core = &definition.shape.core;
    let output = &definition.output;
    let select = &output.select;
    if select.limit.is_some_and(|limit| limit <= 1)
        && (0..select.partition).all(|own| columns.contains(&own))
    {
        return true;
    }
    let statistics =
        Statistics { definition, core, schemas, data: &NoRows, counts: &Counts::default() };
    let atoms = || (0..core.atoms().len()).map(AtomId::new);
    let declared: Vec<Dependencies> = atoms().map(|atom| statistics.declared(atom)).collect();
    let shown: VarSet = columns.iter().filter_map(|&column| output.variable(column)).collect();
    let known = declared.iter().collect::<Dependencies>().close(&shown);
    let is_fixed = |atom: AtomId| statistics.keys(atom).iter().any(|key| key.is_subset(&known));
    // With duplicates there is a row for each choice of rows, and else for each tuple of the head.
    if select.duplicates {
        atoms().all(|atom| core.atom(atom).is_existential() || is_fixed(atom))
    } else {
        core.head().iter().all(|&variable: &VarId| known.contains(variable))
    }
}

/// A key of the result from which no column can be left out, if it has any.
pub fn smallest_key(definition: &Definition, schemas: &[Schema]) -> Option<Vec<usize>> {
    let mut key = Vec::from_iter(0..definition.output.columns.len());
    if !is_unique_on(definition, &key, schemas) {
        return None;
    }
    for position in (0..key.len()).rev() {
        let column = key.remove(position);
        if !is_unique_on(definition, &key, schemas) {
            key.insert(position, column);
        }
    }
    Some(key)
}
