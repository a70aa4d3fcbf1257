//! Paths that break safety or free-connexity.

use std::collections::HashMap;

use cq_syntax::{AtomId, VarId};

use crate::{Edge, Hypergraph, VarSet};

/// A path from a dynamic atom to another, or to the head, that avoids every variable the two share.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct UnsafePath {
    /// The dynamic atom that has the first variable.
    pub from: AtomId,
    /// The dynamic atom that has the last variable, or `None` for the head.
    pub to: Option<AtomId>,
    /// The path. Each two neighbours share a body atom.
    pub variables: Vec<VarId>,
}

/// Two ends that some unsafe path connects.
struct UnsafeEnds<'a> {
    from: &'a Edge,
    /// `None` for the head.
    to: Option<&'a Edge>,
    /// The variables of the shortest such path.
    length: usize,
}

impl Hypergraph {
    /// A shortest path that is not body-safe or not head-safe; of equals, one between body atoms.
    /// A query is well-behaved exactly if there is none.
    pub fn shortest_unsafe_path(&self) -> Option<UnsafePath> {
        let mut best: Option<UnsafeEnds<'_>> = None;
        for ends in self.unsafe_ends() {
            // A path of one variable is always safe, so none is shorter than two.
            let is_shortest = ends.length == 2;
            if best.as_ref().is_none_or(|best| ends.length < best.length) {
                best = Some(ends);
            }
            if is_shortest {
                break;
            }
        }
        let UnsafeEnds { from, to, .. } = best?;
        let target = to.map_or(self.free(), |to| &to.variables);
        let shared = &from.variables & target;
        let variables =
            self.shortest_path(&from.variables - &shared, target, &(self.variables() - &shared))?;
        Some(UnsafePath { from: from.atom, to: to.map(|to| to.atom), variables })
    }

    /// Every pair of a dynamic atom and a later one, or the head, that some unsafe path connects.
    pub fn unsafe_pairs(&self) -> impl Iterator<Item = (AtomId, Option<AtomId>)> {
        self.unsafe_ends().map(|ends| (ends.from.atom, ends.to.map(|to| to.atom)))
    }

    fn unsafe_ends(&self) -> impl Iterator<Item = UnsafeEnds<'_>> {
        let dynamic = || self.edges().iter().filter(|edge| edge.dynamic);
        let body = dynamic().flat_map(move |from| {
            dynamic().filter(|to| from.atom < to.atom).map(move |to| (from, Some(to)))
        });
        // One search serves all targets that share the same variables with its start.
        let mut searches: HashMap<(AtomId, VarSet), Vec<VarSet>> = HashMap::new();
        body.chain(dynamic().map(|from| (from, None))).filter_map(move |(from, to)| {
            let target = to.map_or(self.free(), |to| &to.variables);
            let layers = searches.entry((from.atom, &from.variables & target)).or_insert_with_key(
                |(_, shared)| {
                    self.layers(&from.variables - shared, &(self.variables() - shared)).collect()
                },
            );
            let last = layers.iter().position(|layer| layer.intersects(target))?;
            Some(UnsafeEnds { from, to, length: last + 1 })
        })
    }

    /// A shortest path through bound variables between two free variables that share no atom. An
    /// acyclic query is free-connex exactly if there is none.
    pub fn free_path(&self) -> Option<Vec<VarId>> {
        let bound = self.variables() - self.free();
        let paths = self.free().iter().filter_map(|start| {
            let start = VarSet::from(start);
            let far = &(self.free() - &start) - &self.neighbours(&start);
            self.shortest_path(start, &far, &(&bound | &far))
        });
        paths.min_by_key(Vec::len)
    }

    fn shortest_path(
        &self,
        start: VarSet,
        target: &VarSet,
        allowed: &VarSet,
    ) -> Option<Vec<VarId>> {
        let layers: Vec<VarSet> = self.layers(start, allowed).collect();
        let last = layers.iter().position(|layer| layer.intersects(target))?;
        let mut path = Vec::new();
        let mut wanted = target.clone();
        for layer in layers[..=last].iter().rev() {
            let variable = (layer & &wanted).iter().next()?;
            wanted = self.neighbours(&variable.into());
            path.push(variable);
        }
        path.reverse();
        Some(path)
    }

    /// A shortest unsafe path from an atom to each variable of another, or of the head, that has one.
    pub fn unsafe_paths(&self, from: AtomId, to: Option<AtomId>) -> Vec<UnsafePath> {
        let variables = |atom: AtomId| &self.edges()[atom.index()].variables;
        let target = to.map_or(self.free(), variables);
        let shared = variables(from) & target;
        let start = variables(from) - &shared;
        let allowed = self.variables() - &shared;
        let paths = target
            .iter()
            .filter_map(|end| self.shortest_path(start.clone(), &end.into(), &allowed));
        paths.map(|variables| UnsafePath { from, to, variables }).collect()
    }
}
