//! A query block: one `SELECT`, with its names resolved. In this crate, "block" means nothing else.
//!
//! The tables of a whole statement are numbered together. So a block that reads a column of an atom that
//! is not its own is correlated, and merging one block into another renames nothing.

use cq_syntax::{Comparison, Expr, Literal, Op, Type};
use sqlparser::tokenizer::Span;

/// A column of one occurrence of a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Col {
    pub(crate) atom: usize,
    pub(crate) column: usize,
}

pub(crate) type Scalar = Expr<Col>;

/// An expression, with the name and the place that it has in the text.
#[derive(Clone)]
pub(crate) struct Item {
    pub(crate) name: String,
    pub(crate) expr: Scalar,
    pub(crate) span: Span,
}

#[derive(Clone)]
pub(crate) struct OrderKey {
    pub(crate) item: Item,
    pub(crate) descending: bool,
    pub(crate) nulls_first: bool,
}

/// Keys are equal if they sort alike, whatever their names and places.
impl PartialEq for OrderKey {
    fn eq(&self, other: &Self) -> bool {
        self.item.expr == other.item.expr
            && self.descending == other.descending
            && self.nulls_first == other.nulls_first
    }
}

/// What every derivation must meet.
#[derive(Clone)]
pub(crate) struct Condition {
    pub(crate) expr: Scalar,
    pub(crate) span: Span,
    /// Whether it is an equality that also holds between two NULLs. Both sides then have one type.
    pub(crate) matches_null: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Member {
    pub(crate) atom: usize,
    /// Whether it only filters rows, and does not multiply them.
    pub(crate) existential: bool,
}

#[derive(Clone, Default)]
pub(crate) struct QueryBlock {
    pub(crate) members: Vec<Member>,
    pub(crate) conditions: Vec<Condition>,
    /// `None` unless it has `GROUP BY` or aggregates.
    pub(crate) groups: Option<Vec<Item>>,
    pub(crate) having: Option<Item>,
    pub(crate) outputs: Vec<Item>,
    pub(crate) distinct: bool,
    pub(crate) order: Vec<OrderKey>,
    pub(crate) offset: u64,
    pub(crate) limit: Option<u64>,
    /// The offset and the limit apply to each value of this many first outputs.
    pub(crate) partition: usize,
    pub(crate) reader: Reader,
}

/// Who reads a block's rows.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Reader {
    User,
    /// Another block. It may go on to divide the values, and so needs to know 2.0 from 2.
    #[default]
    Stage,
}

pub(crate) fn number(digits: &str) -> Scalar {
    Expr::Literal(Literal::Number(digits.to_owned()))
}

pub(crate) fn text(text: &str) -> Scalar {
    Expr::Literal(Literal::Text(text.to_owned()))
}

pub(crate) const NULL: Scalar = Expr::Literal(Literal::Null);

pub(crate) fn apply<const N: usize>(op: Op, arguments: [Scalar; N]) -> Scalar {
    Expr::Call(op, arguments.into())
}

pub(crate) fn not(expr: Scalar) -> Scalar {
    apply(Op::Not, [expr])
}

pub(crate) fn compare(left: Scalar, comparison: Comparison, right: Scalar) -> Scalar {
    apply(Op::Compare(comparison), [left, right])
}

pub(crate) fn equal(left: Scalar, right: Scalar) -> Scalar {
    compare(left, Comparison::Eq, right)
}

/// `IS NOT DISTINCT FROM`.
pub(crate) fn same(left: Scalar, right: Scalar) -> Scalar {
    let both_null =
        apply(Op::And, [apply(Op::IsNull, [left.clone()]), apply(Op::IsNull, [right.clone()])]);
    apply(Op::Coalesce, [equal(left, right), both_null])
}

/// The text of a constant in quotes, with or without a cast to text.
pub(crate) fn quoted(expr: &Scalar) -> Option<&str> {
    match expr {
        Expr::Literal(Literal::Text(text)) => Some(text),
        Expr::Call(Op::Cast(Type::Text | Type::Collated { is_padded: false, .. }, _), operands) => {
            quoted(operands.first()?)
        }
        _ => None,
    }
}

/// The atom of an expression that reads just one.
pub(crate) fn only_atom(expr: &Scalar) -> Option<usize> {
    let first = expr.variables().first()?.atom;
    (!spans_atoms(expr)).then_some(first)
}

/// Whether an expression reads several atoms.
pub(crate) fn spans_atoms(expr: &Scalar) -> bool {
    expr.variables().windows(2).any(|pair| pair[0].atom != pair[1].atom)
}

/// The aggregates in an expression, with repeats.
pub(crate) fn aggregates_in(expr: &Scalar) -> Vec<usize> {
    match expr {
        Expr::Aggregate(index) => vec![*index],
        Expr::Call(_, arguments) => arguments.iter().flat_map(aggregates_in).collect(),
        _ => Vec::new(),
    }
}

pub(crate) fn has_aggregate(expr: &Scalar) -> bool {
    !aggregates_in(expr).is_empty()
}

/// The expression, in which each largest part that `replace` has an answer for is replaced.
pub(crate) fn rewrite<E>(
    expr: &Scalar,
    replace: &mut impl FnMut(&Scalar) -> Result<Option<Scalar>, E>,
) -> Result<Scalar, E> {
    Ok(match (replace(expr)?, expr) {
        (Some(replacement), _) => replacement,
        (None, Expr::Call(op, operands)) => {
            let operands = operands.iter().map(|operand| rewrite(operand, replace));
            Expr::Call(*op, operands.collect::<Result<_, _>>()?)
        }
        (None, _) => expr.clone(),
    })
}

impl Item {
    pub(crate) fn new(name: &str, expr: Scalar, span: Span) -> Self {
        Self { name: name.to_owned(), expr, span }
    }

    /// Whether both are one item of the text, and not just equal.
    pub(crate) fn is(&self, other: &Self) -> bool {
        self.span == other.span && self.name == other.name && self.expr == other.expr
    }

    pub(crate) fn with(&self, expr: Scalar) -> Self {
        Self::new(&self.name, expr, self.span)
    }
}

impl Condition {
    pub(crate) fn new(expr: Scalar, span: Span) -> Self {
        Self { expr, span, matches_null: false }
    }

    pub(crate) fn same(left: Scalar, right: Scalar, span: Span) -> Self {
        Self { expr: equal(left, right), span, matches_null: true }
    }

    pub(crate) fn sides(&self) -> Option<[&Scalar; 2]> {
        match &self.expr {
            Expr::Call(Op::Compare(Comparison::Eq), sides) => Some([&sides[0], &sides[1]]),
            _ => None,
        }
    }

    /// It as an expression that stands by itself.
    pub(crate) fn as_filter(&self) -> Scalar {
        match self.sides().filter(|_| self.matches_null) {
            Some([left, right]) => same(left.clone(), right.clone()),
            None => self.expr.clone(),
        }
    }

    /// Whether it equates a value of one table with a value of another.
    pub(crate) fn is_join(&self) -> bool {
        let atoms = self.sides().map(|sides| sides.map(only_atom));
        matches!(atoms, Some([Some(left), Some(right)]) if left != right)
    }

    /// Whether it must wait for the rows of the join, since it neither joins nor lies within one table.
    pub(crate) fn is_residual(&self) -> bool {
        spans_atoms(&self.expr) && !self.is_join()
    }
}

impl QueryBlock {
    /// A block that has only this table so far.
    pub(crate) fn over(atom: usize) -> Self {
        Self { members: vec![Member { atom, existential: false }], ..Self::default() }
    }

    /// Its tables and conditions alone.
    pub(crate) fn join(&self) -> Self {
        Self {
            members: self.members.clone(),
            conditions: self.conditions.clone(),
            ..Self::default()
        }
    }

    /// The place in the text that stands for it in a message.
    pub(crate) fn span(&self) -> Span {
        self.outputs.first().map_or(Span::empty(), |item| item.span)
    }

    pub(crate) fn has_residual(&self) -> bool {
        self.conditions.iter().any(Condition::is_residual)
    }

    pub(crate) fn has(&self, atom: usize) -> bool {
        self.members.iter().any(|member| member.atom == atom)
    }

    /// Takes in the tables and conditions of another.
    pub(crate) fn merge(&mut self, other: Self) {
        self.members.extend(other.members);
        self.conditions.extend(other.conditions);
    }

    pub(crate) fn is_limited(&self) -> bool {
        self.limit.is_some() || self.offset > 0
    }

    /// Whether it only joins, filters and projects, so that it can merge into its reader.
    pub(crate) fn is_plain(&self) -> bool {
        self.groups.is_none() && !self.distinct && !self.is_limited()
    }

    /// Whether its outputs are columns of its tables, and no two the same.
    pub(crate) fn has_distinct_columns(&self) -> bool {
        self.outputs.iter().enumerate().all(|(position, item)| {
            matches!(item.expr, Expr::Variable(_))
                && self.outputs[..position].iter().all(|earlier| earlier.expr != item.expr)
        })
    }

    /// Its order, as far as the keys can be columns too. Under `DISTINCT`, a new column would make more rows.
    pub(crate) fn shown_order(&self) -> Vec<OrderKey> {
        let is_kept = |key: &&OrderKey| !self.distinct || self.determines(&key.item.expr);
        self.order.iter().take_while(is_kept).cloned().collect()
    }

    /// Whether its outputs give an expression its value.
    fn determines(&self, expr: &Scalar) -> bool {
        match expr {
            _ if self.outputs.iter().any(|own| own.expr == *expr) => true,
            Expr::Literal(_) => true,
            Expr::Call(_, operands) => operands.iter().all(|own| self.determines(own)),
            Expr::Variable(_) | Expr::Aggregate(_) => false,
        }
    }

    /// Whether it has aggregates and no `GROUP BY`, and so one group even without rows.
    pub(crate) fn is_total(&self) -> bool {
        self.groups.as_ref().is_some_and(Vec::is_empty)
    }

    /// What is computed once the groups are made.
    pub(crate) fn results(&self) -> impl Iterator<Item = &Item> {
        self.outputs.iter().chain(&self.having).chain(self.order.iter().map(|key| &key.item))
    }

    pub(crate) fn results_mut(&mut self) -> impl Iterator<Item = &mut Item> {
        let keys = self.order.iter_mut().map(|key| &mut key.item);
        self.outputs.iter_mut().chain(&mut self.having).chain(keys)
    }

    pub(crate) fn exprs(&self) -> impl Iterator<Item = &Scalar> {
        let items = self.results().chain(self.groups.iter().flatten());
        items.map(|item| &item.expr).chain(self.conditions.iter().map(|condition| &condition.expr))
    }

    /// The same clauses after `GROUP BY`, over the tables and conditions of another block. What was
    /// `HAVING` is a condition there.
    pub(crate) fn moved_onto(self, base: Self) -> Self {
        let Self { members, mut conditions, .. } = base;
        conditions.extend(self.having.map(|having| Condition::new(having.expr, having.span)));
        Self { members, conditions, groups: None, having: None, ..self }
    }
}
