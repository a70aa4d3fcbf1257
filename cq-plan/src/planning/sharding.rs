//! Picks the variable to shard by.

use cq_syntax::{Atom, AtomId, Query, Term, VarId};

/// How a query is spread over workers.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Sharding {
    /// The variable whose value picks a worker. Without one, as for a query with stages, worker 0
    /// does everything.
    pub variable: Option<VarId>,
    /// The atoms whose rows go to one worker each.
    pub partitioned: Vec<AtomId>,
    /// The atoms whose rows go to every worker.
    pub copied: Vec<AtomId>,
    /// Whether the variable is free, so that no two workers find the same tuple.
    pub disjoint: bool,
}

/// The argument of an atom that is this variable.
pub fn position_in(atom: &Atom, variable: VarId) -> Option<usize> {
    atom.terms().iter().position(|term| *term == Term::Variable(variable))
}

impl Sharding {
    /// The variable in the most dynamic atoms; of those a free one, and then the one in the most
    /// static atoms. In a connected well-behaved query, that is in every dynamic atom.
    pub fn new(query: &Query) -> Self {
        let holders = |variable: VarId| {
            query.atoms().filter(move |(_, atom)| position_in(atom, variable).is_some())
        };
        // A variable of sub-queries alone would let two workers count the same outer rows.
        let candidates = query
            .variables()
            .filter(|&variable| holders(variable).any(|(_, atom)| !atom.is_existential()));
        let candidates = candidates.filter(|_| !query.has_stages());
        let variable = candidates.max_by_key(|&variable| {
            let dynamic =
                holders(variable).filter(|(id, _)| query.relation_of(*id).is_dynamic()).count();
            (
                dynamic,
                query.head().contains(&variable),
                holders(variable).count(),
                std::cmp::Reverse(variable),
            )
        });
        let atoms = query.atoms().map(|(id, _)| id);
        let (partitioned, copied) = atoms.partition(|&id| {
            variable.is_none_or(|variable| position_in(query.atom(id), variable).is_some())
        });
        Self {
            variable,
            partitioned,
            copied,
            disjoint: variable.is_none_or(|variable| query.head().contains(&variable)),
        }
    }
}
