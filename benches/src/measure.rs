//! One run of one engine on one workload.

use std::time::Instant;

use crate::contender::{Contender, Digest, Mode};
use crate::workload::Workload;
use crate::{HEAP, seconds};

/// A mode that is slow is timed for this many seconds. The rest of its stream goes in untimed, in bulk.
const PATIENCE: f64 = 1.0;
pub(crate) const BULK: usize = 100_000;
/// The fewest updates between two looks at the clock.
const ROUND: usize = 1000;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Run {
    /// Seconds.
    pub(crate) load: f64,
    /// Updates per second.
    pub(crate) rate: f64,
    /// Rows per second.
    pub(crate) listing: f64,
    pub(crate) bytes: f64,
    pub(crate) digest: Digest,
}

pub(crate) fn run<C: Contender>(workload: &Workload, mode: Mode) -> Option<Run> {
    if !C::runs(workload, mode) {
        return None;
    }
    let tables = workload.tables::<C::Key>();
    let updates = workload.updates::<C::Key>();
    let before = HEAP.allocated();
    let (mut engine, load) = seconds(|| C::load(workload, &tables));
    let (size, bulk, first) = match mode {
        Mode::Batch(size) => (size, Mode::Batch(BULK), None),
        Mode::Feed(size) => (size.max(ROUND), Mode::Feed(BULK), Some(engine.digest())),
    };
    let started = Instant::now();
    let mut done = 0;
    for round in
        updates.chunks(size.max(ROUND)).take_while(|_| started.elapsed().as_secs_f64() < PATIENCE)
    {
        round.chunks(size).for_each(|batch| engine.apply(batch, mode));
        done += round.len();
    }
    let rate = done as f64 / started.elapsed().as_secs_f64();
    // What a mode keeps for its largest step counts toward its memory, so the rest must not add to it.
    let kept = HEAP.allocated().saturating_sub(before);
    updates[done..].chunks(BULK).for_each(|batch| engine.apply(batch, bulk));
    let (digest, listing) = seconds(|| engine.digest());
    if let (Some(first), Some(changes)) = (first, engine.changes()) {
        assert_eq!(first + changes, digest, "the feed of {} does not add up", workload.name);
    }
    Some(Run { load, rate, listing: digest.count as f64 / listing, bytes: kept as f64, digest })
}
