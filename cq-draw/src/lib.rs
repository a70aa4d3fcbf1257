//! Draws graphs and plots, with no Graphviz or fonts installed. Labels are always text, never markup.
//!
//! This crate is public for the `cq` command and its benchmarks only, and may change in any release.
//!
//! ```
//! use cq_draw::{Graph, Style, svg};
//!
//! let mut graph = Graph::new("Atoms");
//! graph.node("R(a < b)", Style::Dynamic);
//! assert!(svg(&[graph], "").contains("R(a &lt; b)"));
//! ```

mod graph;
mod place;
mod plot;
mod svg;
mod tikz;

pub use graph::{Graph, Style, dot, escape};
pub use plot::{Plot, plots};
pub use svg::svg;
pub use tikz::tikz;
