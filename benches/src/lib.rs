//! The benchmark: workloads, a hand-written maintainer, and the measurements that the docs show.
//! The peers plug in from `benches/peers`, so that nobody else has to build them.
//!
//! ```
//! use cq_benches::{Contender, Cq, Handwritten, Workload};
//!
//! let workload = Workload::named("W1", 0.001);
//! let tables = workload.tables::<i64>();
//! assert_eq!(Cq::load(&workload, &tables).digest(), Handwritten::load(&workload, &tables).digest());
//! ```

mod command;
mod compare;
mod contender;
mod dichotomy;
mod handwritten;
mod intake;
mod key;
mod line_item;
mod measure;
mod parts;
mod report;
mod scaling;
mod shapes;
mod sql;
mod tpch;
mod workload;

pub use compare::Entry;
pub use contender::{Contender, Cq, Digest, Mode};
pub use handwritten::Handwritten;
pub use key::{Key, Row, Update};
pub use line_item::LineItem;
pub use parts::main;
pub use shapes::{chain_query, wide_sql};
pub use sql::{Answer, Order, SqlContender, SqlEntry, Tpch};
pub use workload::Workload;

/// Everyone gets the same allocator, behind a counter of live bytes.
#[global_allocator]
static HEAP: cap::Cap<mimalloc::MiMalloc> = cap::Cap::new(mimalloc::MiMalloc, usize::MAX);

fn seconds<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let started = std::time::Instant::now();
    (work(), started.elapsed().as_secs_f64())
}

fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}
