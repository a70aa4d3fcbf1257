//! Scalar expressions. A rule's comparisons and SQL's conditions are both made of these.

use crate::session::{Dialect, Session};
use crate::{Type, VarId};

/// A constant, as it was written.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Literal {
    /// SQL's `NULL`. Rules have no way to write it.
    Null,
    /// A number, such as `7`, `-1.50` or `1e6`.
    Number(String),
    /// A quoted string, without its quotes.
    Text(String),
}

/// A comparison operator.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Comparison {
    /// `=`
    Eq,
    /// `!=`
    Ne,
    /// `<`
    Lt,
    /// `<=`
    Le,
    /// `>`
    Gt,
    /// `>=`
    Ge,
}

/// An expression over variables of type `V`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum Expr<V = VarId> {
    Variable(V),
    Literal(Literal),
    /// The value of the query's aggregate at this position.
    Aggregate(usize),
    Call(Op, Vec<Expr<V>>),
}

/// An operator or function, with SQL's meaning.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum Op {
    Compare(Comparison),
    And,
    Or,
    Not,
    IsNull,
    /// Whether the first argument equals any other.
    In,
    /// Pairs of condition and value, then the default.
    Case,
    Coalesce,
    /// SQL's `CAST`, which may round a number or cut off a time of day.
    Cast(Type, Dialect),
    /// The value as a column of this type holds it.
    Store(Type),
    /// Any other operator or function, by its name in the table of `cq-value`.
    Function(&'static str, Session),
}

impl<V> Expr<V> {
    /// Its variables, with repeats, from left to right.
    pub fn variables(&self) -> Vec<&V> {
        match self {
            Self::Variable(variable) => vec![variable],
            Self::Call(_, arguments) => arguments.iter().flat_map(Self::variables).collect(),
            Self::Literal(_) | Self::Aggregate(_) => Vec::new(),
        }
    }

    /// Whether the function with this name occurs in it.
    pub fn calls(&self, wanted: &str) -> bool {
        let Self::Call(op, arguments) = self else { return false };
        matches!(op, Op::Function(name, _) if *name == wanted)
            || arguments.iter().any(|argument| argument.calls(wanted))
    }

    /// The same expression over other variables.
    pub fn try_map<W, E>(&self, rename: &mut impl FnMut(&V) -> Result<W, E>) -> Result<Expr<W>, E> {
        Ok(match self {
            Self::Variable(variable) => Expr::Variable(rename(variable)?),
            Self::Literal(literal) => Expr::Literal(literal.clone()),
            Self::Aggregate(index) => Expr::Aggregate(*index),
            Self::Call(op, arguments) => Expr::Call(
                *op,
                arguments.iter().map(|a| a.try_map(rename)).collect::<Result<_, _>>()?,
            ),
        })
    }

    /// Like [`Expr::try_map`], for a renaming that cannot fail.
    pub fn map<W>(&self, mut rename: impl FnMut(&V) -> W) -> Expr<W> {
        let Ok(mapped) = self.try_map(&mut |v| Ok::<W, std::convert::Infallible>(rename(v)));
        mapped
    }
}
