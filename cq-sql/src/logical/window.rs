//! The derived table that computes window functions.

use cq_syntax::{Comparison, Cut, Error, Expr, Frame, FrameUnit, Op, SortKey, Window, WindowCall};
use cq_value::window_type;
use sqlparser::tokenizer::Span;

use crate::logical::block::{Item, NULL, OrderKey, QueryBlock, Scalar, apply};
use crate::logical::conditions::conjuncts;
use crate::logical::derived_table::Kind;
use crate::logical::plan::{LogicalPlan, TableId};

/// All rows of the partition.
pub(crate) const WHOLE: Frame = Frame { unit: FrameUnit::Rows, start: None, end: None };

/// A window function that waits for the rest of its `SELECT`.
#[derive(Clone)]
pub(crate) struct PendingWindow {
    /// The atom whose one column stands for it, once it is in an expression.
    pub(crate) placeholder: Option<usize>,
    pub(crate) partition: Vec<Item>,
    pub(crate) order: Vec<OrderKey>,
    pub(crate) call: WindowCall<Item>,
}

impl PendingWindow {
    pub(crate) fn items(&self) -> impl Iterator<Item = &Item> {
        self.partition
            .iter()
            .chain(self.order.iter().map(|key| &key.item))
            .chain(&self.call.arguments)
    }

    pub(crate) fn items_mut(&mut self) -> impl Iterator<Item = &mut Item> {
        let keys = self.order.iter_mut().map(|key| &mut key.item);
        self.partition.iter_mut().chain(keys).chain(&mut self.call.arguments)
    }

    pub(crate) fn has_window_of(&self, other: &Self) -> bool {
        let partition =
            |own: &Self| Vec::from_iter(own.partition.iter().map(|item| item.expr.clone()));
        partition(self) == partition(other) && self.order == other.order
    }
}

impl LogicalPlan<'_> {
    /// Gives a derived table a column for the value of a call, and returns that value.
    pub(crate) fn declare_call(
        &mut self,
        atom: usize,
        name: &str,
        call: &WindowCall<Item>,
        span: Span,
    ) -> Result<Scalar, Error> {
        let argument = call.arguments.first().map_or(NULL, |item| item.expr.clone());
        let ty = window_type(call.function, self.type_of(&argument))
            .map_err(|cause| self.type_error(span, cause))?;
        // The default of LAG or LEAD is among its values too.
        let values = match &call.arguments[..] {
            [_, _, default] if default.expr != NULL => {
                apply(Op::Coalesce, [argument, default.expr.clone()])
            }
            _ => argument,
        };
        let native = self.native_over_rows(call.function, &values);
        let value = self.declare_column(atom, &Item::new(name, NULL, span), ty)?;
        if let Some(traits) = self.derived_mut(atom).table.traits.last_mut() {
            traits.native = native;
        }
        Ok(value)
    }

    /// A table with the rows of a join, and in its first columns the value of each call. All have one window.
    pub(crate) fn window_table(
        &mut self,
        join: QueryBlock,
        calls: &[PendingWindow],
        span: Span,
    ) -> Result<usize, Error> {
        let mut window =
            Window { partition: Vec::new(), order: Vec::new(), calls: Vec::new(), cut: None };
        let atom = self.derive("window", Kind::Window(window.clone()), vec![join], span)?;
        for pending in calls {
            let name = format!("{:?}", pending.call.function);
            let name = name.trim_start_matches("Aggregate(").trim_end_matches(')').to_lowercase();
            self.declare_call(atom, &name, &pending.call, span)?;
        }
        let mut position =
            |item: &Item| Ok(self.exported_column(atom, vec![item.clone()], NULL)? - calls.len());
        window.partition =
            calls[0].partition.iter().map(&mut position).collect::<Result<_, Error>>()?;
        for &OrderKey { ref item, descending, nulls_first } in &calls[0].order {
            window.order.push(SortKey {
                expr: Expr::Variable(position(item)?),
                descending,
                nulls_first,
            });
        }
        for WindowCall { function, arguments, frame } in calls.iter().map(|pending| &pending.call) {
            let arguments = arguments.iter().map(&mut position).collect::<Result<_, Error>>()?;
            window.calls.push(WindowCall { function: *function, arguments, frame: *frame });
        }
        self.derived_mut(atom).kind = Kind::Window(window);
        Ok(atom)
    }

    /// The tightest bound that a block's conditions put on a rank of this atom, if that is a window's.
    pub(crate) fn cut_of(&self, block: &QueryBlock, atom: usize) -> Option<Cut> {
        let TableId::Derived(table) = self.atoms[atom].table else { return None };
        let Kind::Window(window) = &self.derived[table].kind else { return None };
        let cut = |condition: &Scalar| {
            let Expr::Call(Op::Compare(comparison), sides) = condition else { return None };
            let (col, bound, is_strict) = match (comparison, &sides[..]) {
                (
                    Comparison::Eq | Comparison::Le | Comparison::Lt,
                    [Expr::Variable(col), bound],
                )
                | (
                    Comparison::Eq | Comparison::Ge | Comparison::Gt,
                    [bound, Expr::Variable(col)],
                ) => (col, bound, matches!(comparison, Comparison::Lt | Comparison::Gt)),
                _ => return None,
            };
            let most =
                self.program(bound).ok()?.as_constant()?.as_i64()?.saturating_sub(is_strict.into());
            let is_rank = col.atom == atom && window.calls.get(col.column)?.function.is_rank();
            is_rank.then_some(Cut { call: col.column, most })
        };
        let conditions = block.conditions.iter().flat_map(|own| conjuncts(&own.expr));
        conditions.filter_map(cut).min_by_key(|cut| cut.most)
    }
}
