//! The loop behind `cq run`: it cuts a [`Source`] of updates into steps, applies them, deals with bad
//! ones, and gives a [`Sink`] the results or their changes.
//!
//! ```
//! use cq_engine::{Batch, Database, RelationId};
//! use cq_run::{Cause, Change, Emit, Next, Run, Sink, Source};
//!
//! struct Numbers(RelationId, std::ops::Range<i64>);
//!
//! impl Source for Numbers {
//!     fn read(&mut self, batch: &mut Batch) -> Result<Next, Cause> {
//!         let Some(number) = self.1.next() else { return Ok(Next::End) };
//!         batch.insert(self.0, [number]);
//!         Ok(Next::Event { line: number as u64 })
//!     }
//! }
//!
//! struct Lines(Vec<String>);
//!
//! impl Sink for Lines {
//!     fn row(&mut self, change: Change<'_>) -> std::io::Result<()> {
//!         self.0.push(format!("step {}: {}", change.step, change.row[0]));
//!         Ok(())
//!     }
//! }
//!
//! let mut database = Database::builder([&"Large(A) = R(A), A > 2".parse()?]).build()?;
//! let (source, mut sink) = (Numbers(database.relation("R")?, 1..5), Lines(Vec::new()));
//! Run::new(Emit::Changes).source("numbers", source).on(&mut database, &mut sink)?;
//! assert_eq!(sink.0, ["step 3: 3", "step 4: 4"]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! With the `timely` feature, the same loop runs on several `Workers`.

#[cfg(feature = "arrow")]
mod arrow;
#[cfg(feature = "timely")]
mod cluster;
mod driver;
mod engine;
mod error;
mod files;
#[cfg(feature = "timely")]
mod handshake;
mod local;
#[cfg(feature = "memory")]
mod memory;
mod pace;
#[cfg(feature = "timely")]
mod peers;
mod run;
mod sink;
mod source;
mod spelling;
mod steps;
mod stream;
#[cfg(feature = "timely")]
mod workers;

#[cfg(feature = "arrow")]
pub use arrow::ArrowEncoder;
#[cfg(feature = "arrow")]
pub use arrow::Fields;
pub use error::{Cause, Error};
pub use files::{Inputs, Lines};
#[cfg(feature = "memory")]
pub use memory::{Memory, peak_memory};
#[cfg(feature = "timely")]
pub use peers::{Peers, Term};
pub use run::Run;
pub use sink::{Change, Emit, Notice, Progress, Sink, Totals};
pub use source::{Next, Position, Source};
pub use stream::Stream;
#[cfg(feature = "timely")]
pub use workers::Workers;
