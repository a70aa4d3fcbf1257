//! The benchmark without the peers.

fn main() {
    cq_benches::main(&[], &[]);
}
