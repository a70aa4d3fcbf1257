//! A plan's node, compiled to column offsets and row fields.
//!
//! The fields of a row in a table are, in order:
//!
//! | fields | what they hold |
//! |---|---|
//! | state | the flags below |
//! | one per lookup | a static group's link, or 1 if the dynamic target is live; else 0 |
//! | one per other source | how many rows of the source support this one |
//! | lists | the live rows of each free child in a table; the parent's rows that look this one up |
//! | slots | this row's place in each list that it is on |
//! | two per bucket | where the bucket is |
//! | journal | in a free node with sums, where the journal has the row's old annotation |
//!
//! So a row is live if the second and third are all non-zero, and is needed if any of the third
//! and fourth is.

use std::ops::Range;
use std::sync::Arc;

use cq_storage::{Join, Key, Lists, RowId, Table};
use cq_syntax::VarId;
use cq_vo::NodeId;

use crate::bucket::BucketLeaf;
use crate::frozen::Frozen;
use crate::totals::{LaneRanges, Totals};

/// The field of the flags.
pub(crate) const STATE: usize = 0;
/// Every source supports the row.
pub(crate) const LIVE: u32 = 1;
/// The row was live before the recorded step. Meaningful only with [`TOUCHED`].
pub(crate) const WAS_LIVE: u32 = 2;
/// The row is in the journal, and stays stored and listed until the step is retired.
pub(crate) const TOUCHED: u32 = 4;
/// The recorded step changed the row, all told.
pub(crate) const CHANGED: u32 = 8;
/// The row comes from static data, and is never removed.
pub(crate) const PINNED: u32 = 16;

/// The field in which a row keeps the support of its source with this number.
#[inline(always)]
pub(crate) fn support_field(source: usize) -> usize {
    1 + source
}

#[derive(Clone, Debug)]
pub(crate) struct Node {
    pub(crate) form: Form,
    /// Empty unless its form is a table.
    pub(crate) table: Table,
    pub(crate) columns: Vec<VarId>,
    /// How many columns it shares with its parent.
    pub(crate) key: usize,
    pub(crate) dynamic: bool,
    pub(crate) sources: Vec<Source>,
    /// How many sources, at the start, are lookups.
    pub(crate) lookups: usize,
    /// Whether any gives its rows an annotation.
    pub(crate) has_local_sources: bool,
    /// The fields that keep a row stored.
    pub(crate) holds: Range<usize>,
    /// The last field.
    pub(crate) journal_field: usize,
    pub(crate) role: Role,
    /// Whether its parent takes an annotation from a row, and so must hear when that changes.
    pub(crate) passes_annotation: bool,
    pub(crate) parent: Option<NodeId>,
    pub(crate) edge: Edge,
    /// The parent's join that it is an input of.
    pub(crate) joined: Option<JoinInput>,
    /// The blocks of the lists that its edge names.
    pub(crate) lists: Lists,
    pub(crate) totals: Totals,
    pub(crate) row_bytes: usize,
}

/// How a node's rows are stored.
#[derive(Clone, Debug)]
#[expect(clippy::large_enum_variant, reason = "nodes are few, and a box is a load more per update")]
pub(crate) enum Form {
    Table,
    Buckets(BucketLeaf),
    /// Not at all. Its parent only sums them, and that can be done as they pass.
    Transient,
    /// A static node, once it is loaded. The clones of a tree share it.
    Frozen(Arc<Frozen>),
}

/// What a parent takes from a source or a node, besides existence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// Nothing.
    Exists,
    /// The annotation of its bound variables, which becomes part of the parent row's own.
    Local,
    /// Its count. Enumeration visits it, and reads its annotations there.
    Free,
}

/// How the changes of a node's table reach its parent.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Edge {
    /// The root, a node in buckets, a static node that is looked up, or the input of a join alone.
    None,
    /// A row fixes its parent's row. A free node's live rows are on the `list` of that row, at their
    /// `slot`. The parent has this node as a [`Kind::Project`].
    Probe { source: usize, list: usize, slot: usize },
    /// Many rows of the parent may look one row up. They are on its `list`, at their `slot`. The parent
    /// has this node as a [`Kind::Lookup`].
    Scan { source: usize, list: usize, slot: usize },
}

/// An input of the join that is a node's source with this number.
#[derive(Clone, Copy, Debug)]
pub(crate) struct JoinInput {
    pub(crate) source: usize,
    pub(crate) input: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct Source {
    pub(crate) kind: Kind,
    pub(crate) role: Role,
    /// Whether no atom below it has a part in an aggregate. All its lanes would then be equal, and it keeps just the first.
    pub(crate) only_counts: bool,
    /// Its lanes in the node's totals.
    pub(crate) lanes: LaneRanges,
}

/// Where a source's rows come from, seen from the node. [`Edge`] is the way back up.
#[derive(Clone, Debug)]
pub(crate) enum Kind {
    Atom,
    Project(NodeId),
    /// `key` gives the child's key as positions in this node's columns.
    Lookup {
        child: NodeId,
        key: Vec<usize>,
    },
    /// Empty while the join is running, and once a static one has run.
    Join(Option<Box<JoinSource>>),
}

#[derive(Clone, Debug)]
pub(crate) struct JoinSource {
    pub(crate) join: Join,
    pub(crate) inputs: Vec<NodeId>,
    /// The input whose rows start the join during the load.
    pub(crate) first: usize,
}

/// A child that enumeration visits.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FreeChild {
    pub(crate) source: usize,
    pub(crate) node: NodeId,
}

impl Node {
    #[inline(always)]
    pub(crate) fn is_free(&self) -> bool {
        self.role == Role::Free
    }

    #[inline(always)]
    pub(crate) fn frozen(&self) -> Option<&Frozen> {
        if let Form::Frozen(frozen) = &self.form { Some(frozen) } else { None }
    }

    #[inline(always)]
    pub(crate) fn is_inlined(&self) -> bool {
        self.frozen().is_some_and(|frozen| frozen.inlined)
    }

    #[inline(always)]
    pub(crate) fn bucket_leaf(&self) -> Option<&BucketLeaf> {
        if let Form::Buckets(leaf) = &self.form { Some(leaf) } else { None }
    }

    #[inline(always)]
    pub(crate) fn is_live(&self, row: RowId) -> bool {
        self.table.fields(row)[STATE] & LIVE != 0
    }

    #[inline]
    pub(crate) fn live_rows(&self) -> impl Iterator<Item = RowId> {
        self.table.rows().filter(|&row| self.is_live(row))
    }

    /// Its keys as the input of a join, each with its handle: a link, or the id of a live row.
    pub(crate) fn input_rows(&self) -> Vec<(Key, u32)> {
        match self.frozen() {
            Some(frozen) => frozen.groups().map(|(key, link)| (key.into(), link)).collect(),
            None => self.live_rows().map(|row| (self.table.key(row).into(), row.0)).collect(),
        }
    }

    /// Whether every source supports the row with these fields.
    #[inline(always)]
    pub(crate) fn is_supported(&self, fields: &[u32]) -> bool {
        fields[1..=self.sources.len()].iter().all(|&support| support != 0)
    }

    #[inline]
    pub(crate) fn free_children(&self) -> impl Iterator<Item = FreeChild> {
        self.sources.iter().enumerate().filter_map(|(index, source)| match source.kind {
            Kind::Project(node) | Kind::Lookup { child: node, .. } if source.role == Role::Free => {
                Some(FreeChild { source: index, node })
            }
            _ => None,
        })
    }

    /// The bytes that it has added to the meter.
    pub(crate) fn bytes(&self) -> usize {
        let joins = self.sources.iter().map(|source| match &source.kind {
            Kind::Join(Some(source)) => source.join.bytes(),
            _ => 0,
        });
        let rows = match &self.form {
            Form::Table | Form::Transient => self.table.len() * self.row_bytes,
            Form::Buckets(leaf) => leaf.entries * leaf.buckets.entry_bytes(),
            Form::Frozen(frozen) => frozen.bytes() / Arc::strong_count(frozen),
        };
        rows + self.totals.extrema.candidate_bytes() + joins.sum::<usize>()
    }
}

/// A node that is not the root, and its parent.
#[inline(always)]
pub(crate) fn with_parent(nodes: &mut [Node], id: NodeId) -> (&mut Node, &mut Node) {
    let parent = nodes[id].parent.expect("only the root has no parent");
    // Children come before their parents.
    let (below, above) = nodes.split_at_mut(parent.0);
    (&mut below[id], &mut above[0])
}
