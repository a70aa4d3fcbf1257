//! Why a supplied order or rewriting is not one.

/// A supplied variable order or rewriting does not meet the paper's definition.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The parentheses of an order do not match.
    #[error("the parentheses do not match; write an order as A(B, C(D))")]
    Syntax,
    /// A name is not a variable of the query.
    #[error("{0} is not a variable of the query")]
    UnknownVariable(String),
    /// A variable is not in the order, or is there twice.
    #[error("the order must have the variable {0} exactly once")]
    NotOnce(String),
    /// An atom's variables are in different branches.
    #[error("the variables of {0} do not lie on one root-to-leaf path")]
    SplitAtom(String),
    /// The leaves of a rewriting are not the body atoms.
    #[error("the leaves of a rewriting must be the body atoms, each once")]
    Leaves,
    /// A projection keeps a variable that its child lacks.
    #[error("a projection keeps {0}, which its child does not have")]
    Projection(String),
    /// A join view has fewer than two children.
    #[error("a join view needs at least two children")]
    Join,
}
