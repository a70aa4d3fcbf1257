//! A table that blocks compute, and the way of a value out of one.

use std::collections::HashMap;
use std::sync::Arc;

use cq_syntax::{Cut, Derivation, Window};

use crate::block::{QueryBlock, Scalar};
use crate::catalog::schema::Table;

pub(crate) struct Derived {
    pub(crate) table: Table,
    pub(crate) kind: Kind,
    /// Their outputs are the table's columns, after any that a window computes.
    pub(crate) blocks: Vec<QueryBlock>,
    /// Its name and its derivation once it is lowered, for each filter on a rank that a reader has.
    pub(crate) lowered: HashMap<Option<Cut>, (String, Arc<Derivation>)>,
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
