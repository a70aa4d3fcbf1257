//! The benchmark with the peers.
//!
//! They are given the streams as they are, with no duplicate insert and no delete of an absent row,
//! and so are spared the `distinct` on each input that set semantics would otherwise need.

#[cfg(feature = "dbsp")]
mod circuit;
mod dataflow;

use cq_benches::Entry;

fn main() {
    cq_benches::main(vec![
        Entry::new::<dataflow::Dataflow<i64>>("differential"),
        Entry::new::<dataflow::Dataflow<String>>("differential"),
        #[cfg(feature = "dbsp")]
        Entry::new::<circuit::Circuit<i64>>("dbsp"),
    ]);
}
