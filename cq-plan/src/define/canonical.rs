//! Puts a query's atoms in an order that does not depend on how they were written.
//!
//! The planner breaks its last ties by position. With the atoms in this order, shuffling `FROM` gives
//! it the very same query. Atoms go by their table and filters. Those that are alike are told apart
//! by what they join to, which is colour refinement.

use std::collections::BTreeMap;

use cq_syntax::{AtomId, VarId};

/// An atom, without the names of its variables.
pub(crate) struct Description {
    /// Its table, and all else that concerns it alone.
    pub(crate) label: String,
    pub(crate) variables: Vec<VarId>,
}

/// Each item's rank among the distinct ones.
fn ranks<T: Ord>(items: &[T]) -> Vec<usize> {
    let mut sorted: Vec<&T> = items.iter().collect();
    sorted.sort();
    sorted.dedup();
    items.iter().map(|item| sorted.partition_point(|other| *other < item)).collect()
}

/// Splits the atoms of each colour by their neighbours, for as long as that splits any.
fn refine(atoms: &[Description], mut colours: Vec<usize>) -> Vec<usize> {
    loop {
        // A variable is known by the colours of its atoms, and its position in each.
        let mut places: BTreeMap<VarId, Vec<[usize; 2]>> = BTreeMap::new();
        for (atom, &colour) in atoms.iter().zip(&colours) {
            for (position, &variable) in atom.variables.iter().enumerate() {
                places.entry(variable).or_default().push([colour, position]);
            }
        }
        places.values_mut().for_each(|own| own.sort_unstable());
        let kinds = ranks(&Vec::from_iter(places.values()));
        let kinds: BTreeMap<VarId, usize> = places.keys().copied().zip(kinds).collect();
        let signatures = atoms.iter().zip(&colours).map(|(atom, &colour)| {
            (colour, Vec::from_iter(atom.variables.iter().map(|variable| kinds[variable])))
        });
        let refined = ranks(&Vec::from_iter(signatures));
        if refined == colours {
            return colours;
        }
        colours = refined;
    }
}

pub(crate) fn order(atoms: &[Description]) -> Vec<AtomId> {
    let mut colours = ranks(&Vec::from_iter(atoms.iter().map(|atom| &atom.label)));
    loop {
        colours = refine(atoms, colours);
        let mut order: Vec<usize> = (0..atoms.len()).collect();
        order.sort_by_key(|&atom| colours[atom]);
        let Some(tie) = order.windows(2).find(|pair| colours[pair[0]] == colours[pair[1]]) else {
            return order.into_iter().map(AtomId::new).collect();
        };
        // These are symmetric, so either may go first. That settles the order of their neighbours too.
        let split = colours.iter().enumerate().map(|(atom, &colour)| (colour, atom != tie[0]));
        colours = ranks(&Vec::from_iter(split));
    }
}
