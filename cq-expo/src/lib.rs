//! Transition systems for the class C_exp: every state and its result is computed in advance, so an
//! update is one transition.
//!
//! Two things go beyond the paper. The maximum dynamic database is split into independent blocks
//! with a system each, so the cost is exponential in the largest block only. And variables that are
//! in no static atom are allowed if they are free and in every dynamic atom, as in the paper's Q4:
//! each of their values has its own current state.
//!
//! This crate is public for the other `cq` crates only, and may change in any release. Users reach
//! it through `cq-engine`, where its tests are.
//!
//! ```
//! use cq_expo::Blueprint;
//! use cq_storage::{Meter, Rows};
//!
//! let query = "Q(A,B) = R^d(A), S^s(A,B), T^d(B)".parse()?;
//! let mut s = Rows::new(2);
//! s.push([1, 1]);
//! s.push([1, 2]);
//! let blueprint = Blueprint::new(&query, &[&Rows::new(1), &s, &Rows::new(1)], 1 << 20, &Meter::new(1 << 20))?;
//! assert_eq!(blueprint.states(), 8);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod blueprint;
mod cursor;
mod machine;
mod system;

pub use blueprint::{Blueprint, Refusal};
pub use cursor::Cursor;
pub use machine::Machine;
pub use system::{Block, State};
