//! The operators by which a derived relation gets its rows from its parts.

use crate::expr::Expr;
use crate::window::Window;

/// What becomes of the rows of the parts.
#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum Operator {
    /// One row without columns. There is no part.
    Unit,
    /// The numbers from 0, in one column. There is no part.
    Series { length: u32 },
    /// All rows of all parts.
    Union,
    /// The rows of the first part, which begin with a key. For each key in the second part that has no
    /// such row, there is one with these constants after the key. Keys match even where they are NULL.
    Pad { defaults: Vec<Expr> },
    /// Each row of the one part, with the value of each call in front.
    Window(Window),
}
