//! Variable orders.

use std::fmt;

use cq_hypergraph::{Edge, Hypergraph, VarSet};
use cq_syntax::{AtomId, Query, VarId};

use crate::cover::Traces;
use crate::{EdgeCover, Error, Fraction};

/// A variable order: a forest over a query's variables, in which those of each atom lie on one
/// root-to-leaf path. It prints as `A(B, C(D))`, which [`parse`](Self::parse) reads.
///
/// Methods that take a variable or an atom panic if it comes from a larger query.
#[derive(Clone, Debug)]
pub struct VariableOrder {
    pub(crate) query: Query,
    pub(crate) graph: Hypergraph,
    parents: Vec<Option<VarId>>,
    ancestors: Vec<VarSet>,
    subtrees: Vec<VarSet>,
}

impl VariableOrder {
    /// Reads an order such as `A(B, C(D)), E`, where children follow their parent in parentheses.
    /// A `_` of the query goes by the name that [`Query::variable_name`] gives it.
    pub fn parse(query: &Query, text: &str) -> Result<Self, Error> {
        let mut pairs = Vec::new();
        let mut open = Vec::new();
        let mut last = None;
        let mut rest = text.trim_start();
        while let Some(first) = rest.chars().next() {
            let mut length = 1;
            match first {
                '(' => open.push(last.take().ok_or(Error::Syntax)?),
                ')' => last = open.pop().map(|_| None).ok_or(Error::Syntax)?,
                ',' => last = None,
                _ => {
                    // The longest name wins, so that names may have any character.
                    let ends = |name: &str| {
                        rest.strip_prefix(name).is_some_and(|after| {
                            after.trim_start().chars().next().is_none_or(|c| "(),".contains(c))
                        })
                    };
                    let name = query
                        .variables()
                        .map(|v| query.variable_name(v))
                        .filter(|name| !name.is_empty() && ends(name))
                        .max_by_key(|name| name.len());
                    let name = name
                        .unwrap_or(rest.split(['(', ')', ',']).next().unwrap_or(rest).trim_end());
                    pairs.push((name, open.last().copied()));
                    last = Some(name);
                    length = name.len();
                }
            }
            rest = rest[length..].trim_start();
        }
        if open.is_empty() { Self::from_parents(query, pairs) } else { Err(Error::Syntax) }
    }

    /// Makes an order from each variable's name and its parent's, parents first.
    pub fn from_parents<'a>(
        query: &Query,
        pairs: impl IntoIterator<Item = (&'a str, Option<&'a str>)>,
    ) -> Result<Self, Error> {
        let find = |name: &str| {
            query.find_variable(name).ok_or_else(|| Error::UnknownVariable(name.to_owned()))
        };
        let not_once = |variable: VarId| Error::NotOnce(query.variable_name(variable).to_owned());
        let mut parents = vec![None; query.variables().len()];
        let mut placed = VarSet::default();
        for (variable, parent) in pairs {
            let variable = find(variable)?;
            let parent = parent.map(find).transpose()?;
            if let Some(wrong) = parent
                .filter(|&parent| !placed.contains(parent))
                .or(placed.contains(variable).then_some(variable))
            {
                return Err(not_once(wrong));
            }
            placed.insert(variable);
            parents[variable.index()] = parent;
        }
        if let Some(missing) = query.variables().find(|&variable| !placed.contains(variable)) {
            return Err(not_once(missing));
        }
        let order = Self::new(query, Hypergraph::new(query), parents);
        match order
            .graph
            .edges()
            .iter()
            .find(|edge| !edge.variables.is_subset(&order.path_to(edge)))
        {
            Some(edge) => Err(Error::SplitAtom(query.display_atom(edge.atom).to_string())),
            None => Ok(order),
        }
    }

    /// `parents` must be a forest. The graph is the query's, or its closure under keys.
    pub(crate) fn new(query: &Query, graph: Hypergraph, parents: Vec<Option<VarId>>) -> Self {
        let mut ancestors = vec![VarSet::default(); parents.len()];
        let mut subtrees: Vec<VarSet> = query.variables().map(VarSet::from).collect();
        for variable in query.variables() {
            for ancestor in
                std::iter::successors(parents[variable.index()], |above| parents[above.index()])
            {
                ancestors[variable.index()].insert(ancestor);
                subtrees[ancestor.index()].insert(variable);
            }
        }
        Self { query: query.clone(), graph, parents, ancestors, subtrees }
    }

    /// The query that it orders.
    pub fn query(&self) -> &Query {
        &self.query
    }

    /// Whether a variable is free. In a plan that uses keys, so are those that the head determines.
    pub fn is_free(&self, variable: VarId) -> bool {
        self.graph.free().contains(variable)
    }

    /// A variable's parent; `None` for a root.
    pub fn parent(&self, variable: VarId) -> Option<VarId> {
        self.parents[variable.index()]
    }

    /// The children of a variable, or the roots for `None`.
    pub fn children(&self, parent: Option<VarId>) -> impl Iterator<Item = VarId> {
        self.query.variables().filter(move |&variable| self.parent(variable) == parent)
    }

    /// The atoms whose lowest variable this is, or those without variables for `None`.
    pub fn atoms_under(&self, variable: Option<VarId>) -> impl Iterator<Item = AtomId> {
        let candidates = self
            .graph
            .edges()
            .iter()
            .filter(move |edge| variable.is_none_or(|v| edge.variables.contains(v)));
        candidates.filter(move |edge| self.lowest(edge) == variable).map(|edge| edge.atom)
    }

    /// The paper's `dep(X)`: the ancestors that share an atom with a variable in the subtree.
    pub fn dep(&self, variable: VarId) -> VarSet {
        self.graph.neighbours(self.subtree(variable))
    }

    /// Whether each dynamic atom has exactly the variables on its path from the root.
    pub fn is_canonical(&self) -> bool {
        self.graph.edges().iter().all(|edge| !edge.dynamic || edge.variables == self.path_to(edge))
    }

    /// Whether no bound variable is an ancestor of a free one.
    pub fn is_free_top(&self) -> bool {
        self.graph
            .free()
            .iter()
            .all(|free| self.ancestors[free.index()].is_subset(self.graph.free()))
    }

    /// Whether it is canonical and free-top.
    pub fn is_well_structured(&self) -> bool {
        self.is_canonical() && self.is_free_top()
    }

    /// The least cover of a variable and its dep set by the atoms in its subtree.
    pub fn cover(&self, variable: VarId) -> EdgeCover {
        let below = self
            .graph
            .edges()
            .iter()
            .filter(|edge| edge.variables.intersects(self.subtree(variable)));
        Traces::new(below, &self.bag(variable)).cover()
    }

    /// The order's preprocessing width: its largest [`cover`](Self::cover), and at least 1.
    pub fn width(&self) -> Fraction {
        self.query
            .variables()
            .map(|variable| self.cover(variable).value)
            .fold(Fraction::ONE, Ord::max)
    }

    pub(crate) fn subtree(&self, variable: VarId) -> &VarSet {
        &self.subtrees[variable.index()]
    }

    pub(crate) fn bag(&self, variable: VarId) -> VarSet {
        &self.dep(variable) | &variable.into()
    }

    pub(crate) fn depth(&self, variable: VarId) -> usize {
        self.ancestors[variable.index()].len()
    }

    fn lowest(&self, edge: &Edge) -> Option<VarId> {
        edge.variables.iter().max_by_key(|&variable| self.depth(variable))
    }

    fn path_to(&self, edge: &Edge) -> VarSet {
        self.lowest(edge)
            .map(|lowest| &self.ancestors[lowest.index()] | &lowest.into())
            .unwrap_or_default()
    }

    fn write(&self, f: &mut fmt::Formatter<'_>, parent: Option<VarId>) -> fmt::Result {
        for (index, child) in self.children(parent).enumerate() {
            write!(f, "{}{}", if index > 0 { ", " } else { "" }, self.query.variable_name(child))?;
            if self.subtree(child).len() > 1 {
                f.write_str("(")?;
                self.write(f, Some(child))?;
                f.write_str(")")?;
            }
        }
        Ok(())
    }
}

impl fmt::Display for VariableOrder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write(f, None)
    }
}
