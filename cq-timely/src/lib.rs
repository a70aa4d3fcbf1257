//! The `cq` engine as a timely dataflow operator, from a stream of updates to a stream of changes.
//!
//! One variable of the query is picked. A row of an atom that has it goes to the worker that owns its
//! value, and the other atoms are copied to all, so each derivation is found on exactly one worker.
//! If the variable is free the workers' results are disjoint; otherwise a second stage combines them.
//!
//! ```
//! use cq_engine::{Batch, Query, View};
//! use cq_timely::{Output, Shard, Updates, maintain};
//! use timely::dataflow::operators::{Capture, ToStream, capture::Extract};
//!
//! let query: Query = "Q(A,B) = R(A), S^s(A,B)".parse()?;
//! let workers = timely::execute(timely::Config::process(2), move |worker| {
//!     let shard = Shard::builder(View::builder(&query), worker.index(), worker.peers());
//!     let shard = shard.table("S", [[1, 10], [2, 20]]).build().unwrap();
//!     let mut batch = Batch::new();
//!     batch.insert(query.find_relation("R").unwrap(), [worker.index() as i64]);
//!     worker.dataflow::<u64, _, _>(|scope| maintain([Updates(batch)].to_stream(scope), shard).capture())
//! })?;
//! let outputs = workers.join().into_iter().flat_map(|captured| captured.unwrap().extract());
//! let outputs: Vec<Output> = outputs.flat_map(|(_, outputs)| outputs).collect();
//! assert!(matches!(&outputs[..], [Output::Change(_, row)] if row.to_string() == "(1, 10)"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod agree;
mod misses;
mod operator;
mod router;
mod shard;
mod share;
mod wire;

pub use agree::agree;
#[doc(inline)]
pub use cq_engine::Sharding;
pub use misses::{MissReport, missed_deletes};
pub use operator::maintain;
pub use shard::{Emit, Shard, ShardBuilder};
pub use wire::{Output, Updates};
