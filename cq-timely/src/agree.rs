//! Checks that all workers were given the same job.

use std::cell::Cell;
use std::rc::Rc;

use timely::dataflow::operators::vec::Broadcast;
use timely::dataflow::operators::{Inspect, Probe, ToStream};
use timely::worker::Worker;

/// Whether every worker gave the same description of its job, such as the query's text. All workers
/// must call this, before they build the dataflow, and all get the same answer.
pub fn agree(worker: &mut Worker, job: &str) -> bool {
    // Workers must also hash alike, which two builds need not.
    let own =
        format!("{} {} {job}", env!("CARGO_PKG_VERSION"), crate::router::hash(&"some text".into()));
    let same = Rc::new(Cell::new(true));
    let seen = same.clone();
    let probe = worker.dataflow::<u64, _, _>(|scope| {
        [own.clone()]
            .to_stream(scope)
            .container::<Vec<String>>()
            .broadcast()
            .inspect(move |other| seen.set(seen.get() && *other == own))
            .probe()
            .0
    });
    worker.step_or_park_while(None, || !probe.done());
    same.get()
}
