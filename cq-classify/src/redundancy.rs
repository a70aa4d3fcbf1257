//! Atoms that can be dropped.

use cq_hypergraph::Hypergraph;
use cq_syntax::{Atom, AtomId, Query, Term, VarId};

use crate::Class;
use crate::verdict::class_of;

/// Atoms tried as images before the search gives up. The problem is NP-hard.
const BUDGET: usize = 200_000;

/// Atoms that the rest of the body implies, and without which the query is in a smaller class.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Redundancy {
    /// The atoms to drop, all together.
    pub atoms: Vec<AtomId>,
    /// The class of what remains.
    pub class: Class,
}

/// Looks for redundant atoms whose removal gives a better class.
///
/// An atom is redundant if a homomorphism that fixes the head maps the body into the other atoms.
/// The result is then the same on all data without NULLs. SQL is left alone, since there a
/// repeated atom multiplies rows. The search is bounded, and may miss some in a very large query.
pub fn redundancy(query: &Query) -> Option<Redundancy> {
    if query.select().is_some() || !query.has_repeated_relation() {
        return None;
    }
    let mut fixed = vec![None; query.variables().len()];
    for &variable in
        query.head().iter().chain(query.conditions().iter().flat_map(|c| c.variables()))
    {
        fixed[variable.index()] = Some(Term::Variable(variable));
    }
    let mut dropped = Vec::new();
    let mut budget = BUDGET;
    let body: Vec<&Atom> = query.atoms().map(|(_, atom)| atom).collect();
    for candidate in (0..body.len()).rev().map(AtomId::new) {
        let kept = query.atoms().filter(|(id, _)| *id != candidate && !dropped.contains(id));
        let targets: Vec<&Atom> = kept.map(|(_, atom)| atom).collect();
        // The candidate goes first: it is the atom most likely to have no image.
        let atoms = [&[query.atom(candidate)], &targets[..]].concat();
        if maps_into(&atoms, &targets, &mut fixed.clone(), &mut budget) {
            dropped.insert(0, candidate);
        }
    }
    let graph = Hypergraph::new(query);
    let class = class_of(&graph.sub_query(|edge| !dropped.contains(&edge.atom)));
    (class < class_of(&graph)).then_some(Redundancy { atoms: dropped, class })
}

/// Whether `image`, which maps variables to terms, can be extended to map each atom to a target.
fn maps_into(
    atoms: &[&Atom],
    targets: &[&Atom],
    image: &mut [Option<Term>],
    budget: &mut usize,
) -> bool {
    let Some((atom, rest)) = atoms.split_first() else { return true };
    for target in targets.iter().filter(|target| target.relation() == atom.relation()) {
        let Some(left) = budget.checked_sub(1) else { return false };
        *budget = left;
        let unset: Vec<VarId> =
            atom.variables().filter(|variable| image[variable.index()].is_none()).collect();
        if maps_to(atom, target, image) && maps_into(rest, targets, image, budget) {
            return true;
        }
        for variable in &unset {
            image[variable.index()] = None;
        }
    }
    false
}

/// Extends `image` to map one atom to another of its relation. If that fails, a part may have been set.
fn maps_to(atom: &Atom, target: &Atom, image: &mut [Option<Term>]) -> bool {
    for (position, term) in atom.terms().iter().enumerate() {
        let in_target = match (atom.columns(), target.columns()) {
            (None, None) => Some(position),
            (Some(own), Some(others)) => others.iter().position(|other| *other == own[position]),
            _ => None,
        };
        let Some(in_target) = in_target else { return false };
        let wanted = &target.terms()[in_target];
        let mapped = match term {
            Term::Constant(_) => term,
            Term::Variable(variable) => {
                image[variable.index()].get_or_insert_with(|| wanted.clone())
            }
        };
        if mapped != wanted {
            return false;
        }
    }
    true
}
