//! Which relations to make static.
//!
//! Whether a path between two atoms is safe does not depend on any mark. So the relations that may
//! stay dynamic together are the independent sets of one conflict graph, and the minimal sets to
//! freeze are the complements of the maximal ones.

use cq_hypergraph::Hypergraph;
use cq_syntax::{Query, RelationId};

use crate::Class;
use crate::verdict::class_if_well_behaved;

/// The most sets listed. A query can have exponentially many.
const MAX_SETS: usize = 4096;

/// The ways to make a query well-behaved.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Freeze {
    /// The inclusion-minimal sets of dynamic relations that, made static, leave the query
    /// well-behaved: smallest first, then by name. Empty if it already is.
    pub sets: Vec<Vec<RelationId>>,
    /// The class that each set leads to. It is the same for all, since marks do not affect
    /// free-connexity.
    pub class: Class,
    /// False if there are more than 4,096 sets, and only some are listed.
    pub complete: bool,
}

/// Finds the minimal sets of relations to make static.
pub fn freeze(query: &Query) -> Freeze {
    let graph = Hypergraph::new(query);
    let count = query.relations().len();
    let mut conflict = vec![vec![false; count]; count];
    for (from, to) in graph.unsafe_pairs() {
        // An unsafe path to the head is a conflict of a relation with itself: it cannot stay dynamic.
        let [a, b] = [from, to.unwrap_or(from)].map(|atom| query.atom(atom).relation().index());
        conflict[a][b] = true;
        conflict[b][a] = true;
    }
    let involved: Vec<usize> =
        (0..count).filter(|&relation| conflict[relation].contains(&true)).collect();
    let mut kept =
        maximal_independent_sets(&conflict, involved.iter().copied().filter(|&r| !conflict[r][r]));
    let complete = kept.len() <= MAX_SETS;
    kept.truncate(if involved.is_empty() { 0 } else { MAX_SETS });

    let name = |relation: &RelationId| query.relation(*relation).name();
    let complement = |kept: &Vec<usize>| {
        let mut set: Vec<_> = involved
            .iter()
            .copied()
            .filter(|r| kept.binary_search(r).is_err())
            .map(RelationId::new)
            .collect();
        set.sort_by_key(name);
        set
    };
    let mut sets: Vec<_> = kept.iter().map(complement).collect();
    sets.sort_by(|a, b| {
        a.len().cmp(&b.len()).then_with(|| a.iter().map(name).cmp(b.iter().map(name)))
    });
    Freeze { sets, class: class_if_well_behaved(&graph), complete }
}

/// Adds the nodes one by one, in increasing order, keeping the maximal independent sets of the
/// graph so far. Their number never falls, so cutting it at each step bounds the work and shows in
/// the end whether any were lost.
fn maximal_independent_sets(
    conflict: &[Vec<bool>],
    nodes: impl Iterator<Item = usize>,
) -> Vec<Vec<usize>> {
    let mut sets = vec![Vec::<usize>::new()];
    let mut earlier = Vec::new();
    for node in nodes {
        let mut swapped = std::collections::BTreeSet::new();
        let room = MAX_SETS + 1 - sets.len();
        for set in &mut sets {
            if set.iter().all(|&member| !conflict[node][member]) {
                set.push(node);
            } else if swapped.len() < room {
                let mut with: Vec<usize> =
                    set.iter().copied().filter(|&member| !conflict[node][member]).collect();
                with.push(node);
                let blocked = |&other: &usize| {
                    with.binary_search(&other).is_ok()
                        || with.iter().rev().any(|&member| conflict[other][member])
                };
                if earlier.iter().all(blocked) {
                    swapped.insert(with);
                }
            }
        }
        // A swapped set lacks a member of the set it came from, so it is none of the extended ones.
        sets.extend(swapped);
        earlier.push(node);
    }
    sets
}
