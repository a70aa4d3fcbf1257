//! What the workspace's tests share: reference verdicts, random queries and naive evaluation.

pub mod keyed;
mod naive;
pub mod nested;
#[cfg(unix)]
pub mod postgres;
mod random;
pub mod tpch;

use cq_syntax::Query;
use proptest::test_runner::{Config, RngSeed};

pub use fastrand::Rng;
pub use naive::{Cell, Database, evaluate};
pub use random::{Shape, random_query};

/// The query of the paper's appendix figure.
pub const APPENDIX: &str = "Q(A,B,C,D,P) = R1(A,B,D), R2(A,B), R3(A,C,E), R4(A,C,F), S1^s(B,D,N), \
                            S2^s(N,P), S3^s(F,J), S4^s(J,L), S5^s(J,K), S6^s(G,C), S7^s(G,F), \
                            S8^s(C,E)";

/// Queries with verdicts and widths that were computed by brute force from the definitions.
pub fn cases() -> impl Iterator<Item = (Query, serde_json::Value)> {
    include_str!("../classes.jsonl").lines().map(|line| {
        let case: serde_json::Value = serde_json::from_str(line).expect("a line of JSON");
        (case["query"].as_str().expect("a query").parse().expect("a valid query"), case)
    })
}

/// A fixed seed and this many cases. `PROPTEST_CASES` overrides the number, for longer runs.
pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(2404),
        failure_persistence: None,
        max_global_rejects: u32::MAX,
        ..Config::default()
    }
}

/// Runs the Rust code in the manual.
#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
#[doc = include_str!("../../docs/library.md")]
struct Manual;
