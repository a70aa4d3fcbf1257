//! A table that blocks compute, and the way of a value out of one.

use cq_syntax::Window;

use crate::catalog::schema::Table;
use crate::logical::block::{QueryBlock, Scalar};

pub(crate) struct Derived {
    pub(crate) table: Table,
    pub(crate) kind: Kind,
    /// Their outputs are the table's columns, after any that a window computes.
    pub(crate) blocks: Vec<QueryBlock>,
}

impl Derived {
    /// All blocks that it is computed from: those that give its rows, and then a pad's keys.
    pub(crate) fn parts(&self) -> Vec<&QueryBlock> {
        let mut parts = Vec::from_iter(&self.blocks);
        if let Kind::Pad { keys, .. } = &self.kind {
            parts.push(keys);
        }
        parts
    }

    pub(crate) fn part_mut(&mut self, part: usize) -> &mut QueryBlock {
        match &mut self.kind {
            Kind::Pad { keys, .. } if part == self.blocks.len() => keys,
            _ => &mut self.blocks[part],
        }
    }
}

/// As [`Operator`](cq_syntax::Operator).
#[derive(Clone)]
pub(crate) enum Kind {
    Unit,
    Series {
        length: u32,
    },
    Union,
    /// Its one block gives the rows.
    Pad {
        keys: Box<QueryBlock>,
        defaults: Vec<Scalar>,
    },
    Window(Window),
}

/// How a value gets from one side of an outer join to the outside. Each names atoms.
#[derive(Clone, Copy)]
pub(crate) enum Crossing {
    /// From the side that may be missing, through the table that pads it.
    Padded(usize),
    /// Through the union of a full join. Its first block is the left join, which pads the right side.
    FullLeft {
        union: usize,
    },
    FullRight {
        union: usize,
        pad: usize,
    },
}
