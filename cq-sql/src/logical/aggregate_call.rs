//! One call of an aggregate, with its names resolved.

use cq_syntax::{Function, WindowFunction};
use cq_value::Type;
use sqlparser::tokenizer::Span;

use crate::logical::block::{NULL, OrderKey, Scalar};

/// An aggregate over the rows of whichever block it stands in.
#[derive(Clone)]
pub(crate) struct AggregateCall {
    pub(crate) kind: AggregateKind,
    /// `None` for `COUNT(*)`.
    pub(crate) argument: Option<Scalar>,
    pub(crate) distinct: bool,
    /// The separator of a concatenation, or the fraction of a percentile.
    pub(crate) parameter: Scalar,
    pub(crate) order: Vec<OrderKey>,
    pub(crate) span: Span,
    pub(crate) ty: Type,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum AggregateKind {
    /// One that a view tree keeps.
    Plain(Function),
    /// What this window function gives for the whole group, in the order of the call.
    Ordered(WindowFunction),
    /// 1 if the grouping set lacks the argument, and else 0.
    Grouping,
}

impl AggregateCall {
    pub(crate) fn plain(function: Function, argument: Option<Scalar>, span: Span) -> Self {
        let kind = AggregateKind::Plain(function);
        Self {
            kind,
            argument,
            distinct: false,
            parameter: NULL,
            order: Vec::new(),
            span,
            ty: Type::Null,
        }
    }

    pub(crate) fn exprs(&self) -> impl Iterator<Item = &Scalar> {
        self.argument
            .iter()
            .chain([&self.parameter])
            .chain(self.order.iter().map(|key| &key.item.expr))
    }

    pub(crate) fn exprs_mut(&mut self) -> impl Iterator<Item = &mut Scalar> {
        let keys = self.order.iter_mut().map(|key| &mut key.item.expr);
        self.argument.iter_mut().chain([&mut self.parameter]).chain(keys)
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        self.kind == other.kind
            && self.distinct == other.distinct
            && self.exprs().eq(other.exprs())
            && self.order == other.order
    }
}
