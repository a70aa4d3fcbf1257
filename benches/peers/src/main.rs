//! The benchmark with the peers.
//!
//! They are given the streams as they are, with no duplicate insert and no delete of an absent row,
//! and so are spared the `distinct` on each input that set semantics would otherwise need.

#[cfg(feature = "dbsp")]
mod circuit;
mod dataflow;
mod tpch;

use cq_benches::{Entry, SqlEntry};

fn main() {
    let peers = [
        Entry::new::<dataflow::Dataflow<i64>>("differential"),
        Entry::new::<dataflow::Dataflow<String>>("differential"),
        #[cfg(feature = "dbsp")]
        Entry::new::<circuit::Circuit<i64>>("dbsp"),
    ];
    cq_benches::main(&peers, &[SqlEntry { name: "differential", load: tpch::load }]);
}
