//! Takes a relation's row to the nodes that its atoms feed, widening it by static keys on the way.

use ahash::HashMap;
use cq_storage::{Key, Rows, Table, Word, gather};
use cq_syntax::{AtomId, VarId};
use cq_vo::VarSet;
use cq_vo::internal::{Plan, Source, Widening};

use crate::Input;
use crate::node::Node;
use crate::probes::only_probes;

/// One node that an atom feeds.
#[derive(Debug)]
pub(crate) struct Leaf {
    pub(crate) node: usize,
    pub(crate) source: usize,
    /// Each lookup's dependency, with its key as positions in the row so far.
    lookups: Vec<(usize, Vec<usize>)>,
    /// The node's columns, as positions in the widened row.
    pub(crate) columns: Vec<usize>,
    /// Whether the row is the node's key just as it is.
    pub(crate) verbatim: bool,
    /// Whether the tight loops of `probes` can take its updates.
    pub(crate) only_probes: bool,
}

/// The values that a key determines in a static atom.
#[derive(Debug)]
pub(crate) struct Dependency {
    /// No row is ever removed, so a key's row id is its position in `values`.
    keys: Table,
    values: Rows,
}

impl Dependency {
    pub(crate) fn bytes(&self) -> usize {
        self.keys.len() * self.keys.row_bytes() + size_of_val(self.values.words())
    }
}

impl Leaf {
    /// The node's key for a row, or `None` if a lookup finds nothing: then the row joins nothing.
    #[inline]
    pub(crate) fn key(&self, row: &[Word], dependencies: &[Dependency]) -> Option<Key> {
        if self.lookups.is_empty() {
            return Some(gather(row, &self.columns));
        }
        let mut wide = Key::from_slice(row);
        for (dependency, key) in &self.lookups {
            let Dependency { keys, values } = &dependencies[*dependency];
            wide.extend_from_slice(values.get(keys.find(&gather(&wide, key))?.0 as usize));
        }
        Some(gather(&wide, &self.columns))
    }

    pub(crate) fn is_widened(&self) -> bool {
        !self.lookups.is_empty()
    }
}

/// The leaves of each relation, and the dependencies that they look up.
pub(crate) fn compile(
    plan: &Plan,
    nodes: &[Node],
    inputs: &[Input],
) -> (Vec<Vec<Leaf>>, Vec<Dependency>) {
    let query = plan.order.query();
    let variables = |atom: AtomId| query.atom(atom).variables().collect::<Vec<_>>();
    let find = |wanted: VarId, among: &[VarId]| {
        among.iter().position(|&other| other == wanted).expect("the atom has the variable")
    };
    let positions = |set: &VarSet, among: &[VarId]| {
        set.iter().map(|wanted| find(wanted, among)).collect::<Vec<_>>()
    };
    let (mut dependencies, mut known) = (Vec::new(), HashMap::<&Widening, usize>::default());
    let mut leaves: Vec<Vec<Leaf>> = query.relations().map(|_| Vec::new()).collect();
    for (node, planned) in plan.nodes.iter().enumerate() {
        for (source, kind) in planned.sources.iter().enumerate() {
            let &Source::Atom(atom) = kind else { continue };
            let (mut have, mut lookups) = (variables(atom), Vec::new());
            for step in &plan.widenings[atom.index()] {
                let dependency = *known.entry(step).or_insert_with(|| {
                    let (key, added) = (
                        positions(&step.key, &variables(step.via)),
                        positions(&step.added, &variables(step.via)),
                    );
                    let (mut keys, mut values) = (Table::new(key.len(), 0), Rows::new(added.len()));
                    for row in inputs[query.atom(step.via).relation().index()].rows.iter() {
                        if keys.insert(&gather(row, &key)).1 {
                            values.push(gather(row, &added));
                        }
                    }
                    dependencies.push(Dependency { keys, values });
                    dependencies.len() - 1
                });
                lookups.push((dependency, positions(&step.key, &have)));
                have.extend(step.added.iter());
            }
            let columns = planned.columns.iter().map(|&wanted| find(wanted, &have)).collect();
            let verbatim = lookups.is_empty() && have == planned.columns;
            leaves[query.atom(atom).relation().index()].push(Leaf {
                node,
                source,
                lookups,
                columns,
                verbatim,
                only_probes: only_probes(nodes, node),
            });
        }
    }
    (leaves, dependencies)
}
