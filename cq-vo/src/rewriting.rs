//! Rewritings using views, and the paper's Rewrite.

use cq_hypergraph::{Hypergraph, VarSet};
use cq_syntax::{AtomId, Query, VarId};

use crate::{Error, VariableOrder};

/// One tree of a rewriting.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ViewTree {
    /// A body atom.
    Atom(AtomId),
    /// The projection of a view onto some of its variables.
    Projection(VarSet, Box<ViewTree>),
    /// The join of two or more views.
    Join(Vec<ViewTree>),
}

/// A rewriting of a query: a forest of views whose leaves are the body atoms.
#[derive(Clone, Debug)]
pub struct Rewriting {
    pub(crate) query: Query,
    pub(crate) graph: Hypergraph,
    trees: Vec<ViewTree>,
}

impl ViewTree {
    /// The views right below this one.
    pub fn children(&self) -> &[ViewTree] {
        match self {
            Self::Atom(_) => &[],
            Self::Projection(_, child) => std::slice::from_ref(child),
            Self::Join(children) => children,
        }
    }

    /// This view and all below it, parents first.
    pub(crate) fn views(&self) -> impl Iterator<Item = &Self> {
        let mut pending = vec![self];
        std::iter::from_fn(move || pending.pop().inspect(|view| pending.extend(view.children())))
    }

    pub(crate) fn atoms(&self) -> impl Iterator<Item = AtomId> {
        self.views().filter_map(|view| if let Self::Atom(atom) = view { Some(*atom) } else { None })
    }
}

impl Rewriting {
    /// Checks that the trees are a rewriting of the query, safe or not.
    pub fn new(query: &Query, trees: Vec<ViewTree>) -> Result<Self, Error> {
        let mut leaves: Vec<AtomId> = trees.iter().flat_map(ViewTree::atoms).collect();
        leaves.sort();
        if !leaves.into_iter().eq(query.atoms().map(|(atom, _)| atom)) {
            return Err(Error::Leaves);
        }
        let rewriting = Self { query: query.clone(), graph: Hypergraph::new(query), trees };
        for view in rewriting.trees.iter().flat_map(ViewTree::views) {
            match view {
                ViewTree::Join(children) if children.len() < 2 => return Err(Error::Join),
                ViewTree::Projection(kept, child) => {
                    if let Some(extra) = (kept - &rewriting.variables(child)).iter().next() {
                        let known = rewriting.graph.variables().contains(extra);
                        return Err(Error::Projection(
                            if known { query.variable_name(extra) } else { "an unknown variable" }
                                .to_owned(),
                        ));
                    }
                }
                _ => {}
            }
        }
        Ok(rewriting)
    }

    /// The trees.
    pub fn trees(&self) -> &[ViewTree] {
        &self.trees
    }

    /// The variables of one of its views.
    pub fn variables(&self, view: &ViewTree) -> VarSet {
        match view {
            ViewTree::Atom(atom) => self.graph.edges()[atom.index()].variables.clone(),
            ViewTree::Projection(kept, _) => kept.clone(),
            ViewTree::Join(children) => children
                .iter()
                .map(|child| self.variables(child))
                .collect::<Vec<_>>()
                .iter()
                .collect(),
        }
    }

    /// Whether one of its views has a dynamic atom below it.
    pub fn is_dynamic(&self, view: &ViewTree) -> bool {
        view.atoms().any(|atom| self.graph.edges()[atom.index()].dynamic)
    }
}

impl VariableOrder {
    /// The paper's Rewrite. The result is safe if the order is well-structured.
    ///
    /// It departs from the pseudo-code twice. A variable with a single child needs no join view but
    /// keeps its projection, and a bound root is projected away like any other variable.
    pub fn rewrite(&self) -> Rewriting {
        Rewriting {
            query: self.query.clone(),
            graph: self.graph.clone(),
            trees: self.views_under(None),
        }
    }

    fn views_under(&self, parent: Option<VarId>) -> Vec<ViewTree> {
        let mut views: Vec<ViewTree> = self.atoms_under(parent).map(ViewTree::Atom).collect();
        for variable in self.children(parent) {
            let mut children = self.views_under(Some(variable));
            let view =
                if children.len() == 1 { children.remove(0) } else { ViewTree::Join(children) };
            let free_root = parent.is_none() && self.graph.free().contains(variable);
            views.push(if free_root {
                view
            } else {
                ViewTree::Projection(self.dep(variable), Box::new(view))
            });
        }
        views
    }
}
