//! The stored views of a plan.

use cq_hypergraph::{Dependencies, VarSet};
use cq_syntax::{AtomId, VarId};

use crate::Fraction;

/// A position in a plan's nodes. They are in post-order, so a subtree is a range that ends in its root.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(pub usize);

macro_rules! index_by_node {
    ($($list:ty),*) => {$(
        impl<T> std::ops::Index<NodeId> for $list {
            type Output = T;
            #[inline(always)]
            fn index(&self, id: NodeId) -> &T { &self[id.0] }
        }

        impl<T> std::ops::IndexMut<NodeId> for $list {
            #[inline(always)]
            fn index_mut(&mut self, id: NodeId) -> &mut T { &mut self[id.0] }
        }
    )*};
}

index_by_node!([T], Vec<T>);

/// A stored view. A row is *live* when every source supports it.
#[derive(Clone, Debug)]
#[expect(missing_docs, reason = "the names say it all")]
pub struct Node {
    /// Top-down in the order, so the columns shared with the parent come first.
    pub columns: Vec<VarId>,
    /// How many columns it shares with its parent.
    pub key: usize,
    /// Lookups come first.
    pub sources: Vec<Source>,
    pub dynamic: bool,
    /// Whether enumeration visits it.
    pub free: bool,
    /// False if only the existence of its rows matters to its parent, and not their number.
    pub weighted: bool,
    /// It has O(N^exponent) rows.
    pub exponent: Fraction,
    /// What holds in its live rows. It may speak of variables that have been projected away.
    pub dependencies: Dependencies,
}

/// What supports a node's rows.
#[derive(Clone, Debug)]
pub enum Source {
    /// The rows of an atom, cut to the node's columns.
    Atom(AtomId),
    /// A dynamic child whose key is the node's columns. Its changes probe one row.
    Project(NodeId),
    /// A static child, or a dynamic one whose columns are only some of the node's, so that its
    /// changes scan the rows that refer to it.
    Lookup(NodeId),
    /// The join of the inputs' keys, cut to the node's columns.
    Join(Join),
}

/// A worst-case optimal join.
#[derive(Clone, Debug)]
#[expect(missing_docs, reason = "the names say it all")]
pub struct Join {
    pub inputs: Vec<Input>,
    pub columns: Vec<VarId>,
    pub weighted: bool,
    /// It has O(N^exponent) rows, and loading it takes that long if it starts from the `first` input.
    pub exponent: Fraction,
    pub first: usize,
}

/// One input of a join.
#[derive(Clone, Debug)]
#[expect(missing_docs, reason = "the names say it all")]
pub struct Input {
    pub node: NodeId,
    /// Whether it only prunes the join: a copy of an atom that has its place elsewhere in the tree.
    pub filter: bool,
}

#[expect(missing_docs, reason = "the names say it all")]
impl Node {
    /// The columns that it shares with its parent.
    pub fn key_set(&self) -> VarSet {
        self.columns[..self.key].iter().copied().collect()
    }

    pub fn column_set(&self) -> VarSet {
        self.columns.iter().copied().collect()
    }

    /// The sources that its rows come from, whether live or not. Where it has only lookups, those
    /// are the static children that cover it.
    pub fn makers<'a>(&'a self, nodes: &[Node]) -> Vec<&'a Source> {
        let (lookups, others): (Vec<&Source>, Vec<&Source>) =
            self.sources.iter().partition(|source| matches!(source, Source::Lookup(_)));
        if !others.is_empty() {
            return others;
        }
        let covers = |source: &&Source| matches!(source, Source::Lookup(child) if nodes[*child].key == self.columns.len());
        lookups.into_iter().filter(covers).collect()
    }
}

impl Source {
    /// The nodes that it reads.
    pub fn children(&self) -> Vec<NodeId> {
        match self {
            Self::Atom(_) => Vec::new(),
            Self::Project(child) | Self::Lookup(child) => vec![*child],
            Self::Join(join) => join.inputs.iter().map(|input| input.node).collect(),
        }
    }

    /// What holds in the rows that it gives to a node with these columns. `of_atoms` has that of
    /// each atom's rows.
    pub(crate) fn dependencies(
        &self,
        columns: &VarSet,
        nodes: &[Node],
        of_atoms: &[Dependencies],
    ) -> Dependencies {
        match self {
            // A filter's other variables are not those of the same name elsewhere in the tree.
            Self::Atom(atom) => of_atoms[atom.index()].within(columns),
            _ => self.children().into_iter().map(|child| &nodes[child].dependencies).collect(),
        }
    }
}
