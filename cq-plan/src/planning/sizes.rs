//! Estimates how large a plan's joins will be, before any is built.
//!
//! It samples random ways through the joined tables. Each way picks one matching row of each table, and
//! stands for as many as the product of the choices that it had. The mean of these products is an unbiased
//! estimate of the join's size, for cyclic joins too. This is Wander Join (Li, Wu, Yi, Zhao).

use std::cmp::Reverse;

use cq_storage::{RowId, Table, Word, gather};
use cq_syntax::AtomId;
use cq_vo::{Fraction, NodeId, Plan, Source, VarSet};

use crate::planning::statistics::Statistics;

/// A join whose weight lies in fewer than one in this many ways is underestimated.
const WAYS: usize = 1 << 16;
/// What a row of a join takes while it is built, besides its columns and its sums.
const ROW_BYTES: usize = 48;

/// The views of a plan that may be larger than linear, all together.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Size {
    pub(crate) rows: f64,
    pub(crate) bytes: f64,
}

pub(crate) fn of_joins(plan: &Plan, statistics: &Statistics<'_>) -> Size {
    let mut size = Size::default();
    for (id, node) in plan.node_ids().zip(&plan.nodes) {
        for source in &node.sources {
            if matches!(source, Source::Join(join) if join.exponent > Fraction::ONE) {
                let rows = of_node(plan, id, source, statistics);
                let words = node.columns.len() + 4 * statistics.definition.measures.sums;
                size.rows += rows;
                size.bytes += rows * (ROW_BYTES + words * size_of::<Word>()) as f64;
            }
        }
    }
    size
}

/// A node has no more rows than its join has matches, nor than its own columns have values.
fn of_node(plan: &Plan, id: NodeId, join: &Source, statistics: &Statistics<'_>) -> f64 {
    let mut atoms = plan.atoms_under(join);
    let columns = plan.nodes[id].column_set();
    let mut joined = &columns | &joined_variables(plan, join);
    for widening in atoms.clone().iter().flat_map(|atom| &plan.widenings[atom.index()]) {
        atoms.push(widening.via);
        joined |= &widening.key;
    }
    atoms.sort_unstable();
    atoms.dedup();
    let matches = of_join(&atoms, &joined, statistics);
    if joined == columns { matches } else { matches.min(of_join(&atoms, &columns, statistics)) }
}

/// The variables of the joins in a source and below it.
fn joined_variables(plan: &Plan, source: &Source) -> VarSet {
    let mut variables = match source {
        Source::Join(join) => join.columns.iter().copied().collect(),
        _ => VarSet::default(),
    };
    for child in source.children() {
        // A free input is a lookup beside its join too, and need not be visited twice.
        let sources = &plan.nodes[child].sources;
        let joins = sources.iter().any(|own| matches!(own, Source::Join(_)));
        for below in sources.iter().filter(|own| !(joins && matches!(own, Source::Lookup(_)))) {
            variables |= &joined_variables(plan, below);
        }
    }
    variables
}

/// An atom, cut to some variables.
struct Trace {
    rows: Table,
    /// The variable of each column.
    slots: Vec<usize>,
    /// The variables that earlier traces have bound, and each value that the rows have for them.
    bound: Vec<usize>,
    groups: Table,
    /// The rows, group by group, and where each group starts among them. A last entry is their end.
    members: Vec<RowId>,
    starts: Vec<usize>,
}

impl Trace {
    fn new(atom: AtomId, variables: &VarSet, bound: &VarSet, statistics: &Statistics<'_>) -> Self {
        let own = statistics.core.atom(atom).variables().filter(|&own| variables.contains(own));
        let own: Vec<_> = own.collect();
        let positions = statistics.positions(atom, variables);
        let mut rows = Table::new(own.len(), 0);
        rows.reserve(statistics.len(atom));
        statistics.group(atom, &positions, &mut rows, |_, _| true);
        let slots: Vec<usize> = own.iter().map(|variable| variable.index()).collect();
        let key: Vec<usize> =
            (0..own.len()).filter(|&column| bound.contains(own[column])).collect();

        // Nothing is removed, so rows and groups are numbered without gaps.
        let mut groups = Table::new(key.len(), 0);
        let mut group_of = Vec::with_capacity(rows.len());
        for row in rows.rows() {
            let (RowId(group), _) = groups.insert(&gather(rows.key(row), &key));
            group_of.push(group as usize);
        }
        let mut members: Vec<RowId> = rows.rows().collect();
        members.sort_by_key(|row| group_of[row.0 as usize]);
        let mut starts = vec![0; groups.len() + 1];
        for group in group_of {
            starts[group + 1] += 1;
        }
        for group in 0..groups.len() {
            starts[group + 1] += starts[group];
        }
        let bound = key.iter().map(|&column| slots[column]).collect();
        Self { rows, slots, bound, groups, members, starts }
    }

    fn matches(&self, binding: &[Word]) -> &[RowId] {
        let Some(RowId(group)) = self.groups.find(&gather(binding, &self.bound)) else {
            return &[];
        };
        &self.members[self.starts[group as usize]..self.starts[group as usize + 1]]
    }
}

/// About how many rows the join of these atoms has, if each is cut to these variables.
fn of_join(atoms: &[AtomId], variables: &VarSet, statistics: &Statistics<'_>) -> f64 {
    let mut pending = atoms.to_vec();
    let mut bound = VarSet::default();
    let mut traces = Vec::new();
    // Small tables and close neighbours come first, so that few ways run into nothing.
    let urgency = |atom: AtomId, bound: &VarSet| {
        (Reverse((&statistics.variables(atom) & bound).len()), statistics.len(atom))
    };
    while let Some(next) = (0..pending.len()).min_by_key(|&at| urgency(pending[at], &bound)) {
        let atom = pending.remove(next);
        traces.push(Trace::new(atom, variables, &bound, statistics));
        bound |= &(&statistics.variables(atom) & variables);
    }

    // The seed is fixed, so that the same tables always get the same plan.
    let mut random = fastrand::Rng::with_seed(0);
    let mut binding = vec![0; statistics.core.variables().len()];
    let ways = WAYS.min(64 * traces.iter().map(|trace| trace.members.len()).sum::<usize>().max(1));
    let mut total = 0.0;
    for _ in 0..ways {
        let mut choices = 1.0;
        for trace in &traces {
            let matches = trace.matches(&binding);
            choices *= matches.len() as f64;
            let Some(&row) = random.choice(matches) else { break };
            for (&slot, &word) in trace.slots.iter().zip(trace.rows.key(row)) {
                binding[slot] = word;
            }
        }
        total += choices;
    }
    total / ways as f64
}
