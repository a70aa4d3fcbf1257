//! Window functions, over the columns of a part by their positions.

use crate::select::{Function, SortKey};

/// Some functions with one partition and one order.
#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it all")]
pub struct Window {
    pub partition: Vec<usize>,
    /// Each expression is a column.
    pub order: Vec<SortKey<usize>>,
    pub calls: Vec<WindowCall>,
    pub cut: Option<Cut>,
}

/// Only the rows whose rank, by the call at this position, is at most `most`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[expect(missing_docs, reason = "the names say it all")]
pub struct Cut {
    pub call: usize,
    pub most: i64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it all")]
pub struct WindowCall<A = usize> {
    pub function: WindowFunction,
    pub arguments: Vec<A>,
    pub frame: Frame,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum WindowFunction {
    RowNumber,
    Rank,
    DenseRank,
    PercentRank,
    CumeDist,
    Ntile,
    /// These take a value, a distance and a default.
    Lag,
    Lead,
    FirstValue,
    LastValue,
    NthValue,
    Aggregate(Function),
    /// It takes a text and the separator before it.
    Concat,
    /// These take a value, by which the rows are in order, and a fraction.
    DiscretePercentile,
    ContinuousPercentile,
}

impl WindowFunction {
    /// Whether it numbers the rows in order, and needs no later row for that.
    pub fn is_rank(self) -> bool {
        matches!(self, Self::RowNumber | Self::Rank | Self::DenseRank)
    }
}

/// The rows that a function sees, counted from the current one. `None` is the end of the partition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it all")]
pub struct Frame {
    pub unit: FrameUnit,
    pub start: Option<i64>,
    pub end: Option<i64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum FrameUnit {
    Rows,
    /// Runs of rows that tie in the order.
    Groups,
    /// Differences in the one key of the order. A row whose key is no number has only its ties in reach.
    Range,
}

impl Window {
    /// Whether it partitions by this column of its part, sorts by it, or has it as an argument.
    pub fn reads(&self, column: usize) -> bool {
        self.partition.contains(&column)
            || self.order.iter().any(|key| key.expr.variables().contains(&&column))
            || self.calls.iter().any(|call| call.arguments.contains(&column))
    }
}
