//! A run on timely workers. Worker 0 checks and sends the updates, and gathers the output.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::atomic::Ordering;

use cq_engine::{Batch, Database};
use cq_timely::{MissReport, Output, Shard, Updates, maintain, missed_deletes};
use timely::WorkerConfig;
use timely::communication::allocator::ProcessBuilder;
use timely::communication::allocator::zero_copy::initialize::{
    CommsGuard, initialize_networking_from_sockets,
};
use timely::communication::{Allocator, Hooks};
use timely::container::CapacityContainerBuilder;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::vec::Broadcast;
use timely::dataflow::operators::{Exchange, Input, Inspect, Operator, Probe};
use timely::dataflow::{InputHandleVec, ProbeHandle};
use timely::worker::Worker;

use crate::engine::{Acceptance, Engine};
use crate::error::Error;
use crate::peers::Peers;
use crate::run::Run;
use crate::sink::{Change, Emit, Sink};

/// Steps sent beyond the last one finished, so that workers are not idle and queues stay short.
const IN_FLIGHT: u64 = 16;
/// Small steps are sent about this many updates at a time, so that they share the cost of coordination.
const TOGETHER: u64 = 256;

/// The workers of one process, loaded.
pub(crate) struct Cluster {
    pub(crate) peers: Peers,
    /// Per thread, and then per view.
    pub(crate) shards: Vec<Vec<Shard>>,
    /// It has no rows, and checks updates before they are sent.
    pub(crate) checker: Database,
}

impl Cluster {
    /// The first worker runs on this thread. Returns the memory in use at the end.
    pub(crate) fn run(self, run: Run, sink: &mut dyn Sink) -> Result<usize, Error> {
        let gauges: Vec<_> = self.shards.iter().flatten().map(Shard::memory_gauge).collect();
        if self.peers.sockets.len() == 1 {
            self.work(run, sink)?;
        } else {
            // Timely reports a lost process by panicking.
            catch_unwind(AssertUnwindSafe(|| self.work(run, sink))).map_err(lost)??;
        }
        Ok(gauges.iter().map(|gauge| gauge.load(Ordering::Relaxed)).sum())
    }

    fn work(self, run: Run, sink: &mut dyn Sink) -> Result<(), Error> {
        let Self { peers, shards, checker } = self;
        let (allocators, _network) = allocators(peers, shards.len())
            .map_err(|error| Error::worker(format!("cannot connect the processes: {error}")))?;
        let mut workers = allocators.into_iter().zip(shards);
        let (allocator, shards) = workers.next().expect("there is a thread");
        let spawn = |(allocator, shards)| {
            std::thread::Builder::new().spawn(move || Dataflow::new(allocator, shards).follow())
        };
        let others: Vec<_> = workers
            .map(spawn)
            .collect::<Result<_, _>>()
            .map_err(|error| Error::worker(format!("cannot start a worker: {error}")))?;
        let dataflow = Dataflow::new(allocator, shards);
        let outcome = if dataflow.worker.index() == 0 {
            dataflow.lead(checker, run, sink)
        } else {
            dataflow.follow()
        };
        others
            .into_iter()
            .fold(outcome, |outcome, other| outcome.and(other.join().map_err(lost).flatten()))
    }
}

fn lost(_: Box<dyn Any + Send>) -> Error {
    Error::worker("lost contact with another worker, so the result is not complete")
}

/// Makes a worker's allocator, on the thread that is to use it.
type AllocatorBuilder = Box<dyn FnOnce() -> Allocator + Send>;

/// One per thread, and what keeps the network's threads running.
fn allocators(
    peers: Peers,
    threads: usize,
) -> std::io::Result<(Vec<AllocatorBuilder>, Option<CommsGuard>)> {
    let hooks = Hooks::default();
    let local =
        ProcessBuilder::new_typed_vector(threads, hooks.refill.clone(), hooks.spill.clone());
    if peers.sockets.len() == 1 {
        let boxed = |local: ProcessBuilder| {
            Box::new(|| Allocator::Process(local.build())) as AllocatorBuilder
        };
        return Ok((local.into_iter().map(boxed).collect(), None));
    }
    let (remote, guard) =
        initialize_networking_from_sockets(local, peers.sockets, peers.index, threads, hooks)?;
    let boxed = remote
        .into_iter()
        .map(|remote| Box::new(|| Allocator::Tcp(remote.build())) as AllocatorBuilder);
    Ok((boxed.collect(), Some(guard)))
}

/// Outputs by their step and their view.
type Gathered = BTreeMap<(u64, usize), Vec<Output>>;

/// One worker's ends of the dataflow.
struct Dataflow {
    worker: Worker,
    views: usize,
    /// Until it is closed.
    updates: Option<InputHandleVec<u64, Updates>>,
    /// Worker 0 says here that the run has failed.
    alarm: InputHandleVec<u64, ()>,
    alarmed: Rc<Cell<bool>>,
    probe: ProbeHandle<u64>,
    gathered: Rc<RefCell<Gathered>>,
}

impl Dataflow {
    fn new(allocator: AllocatorBuilder, shards: Vec<Shard>) -> Self {
        let mut worker =
            Worker::new(WorkerConfig::default(), allocator(), Some(std::time::Instant::now()));
        let mut updates = InputHandleVec::new();
        let mut alarm = InputHandleVec::new();
        let probe = ProbeHandle::new();
        let views = shards.len();
        let alarmed = Rc::<Cell<bool>>::default();
        let gathered = Rc::<RefCell<Gathered>>::default();
        worker.dataflow::<u64, _, _>(|scope| {
            let heard = alarmed.clone();
            scope.input_from(&mut alarm).broadcast().inspect(move |()| heard.set(true));
            let updates = scope.input_from(&mut updates);
            for (view, mut shard) in shards.into_iter().enumerate() {
                shard.report_misses();
                let gathered = gathered.clone();
                let outputs = maintain(updates.clone(), shard).exchange(|_| 0);
                let done = outputs.unary::<CapacityContainerBuilder<Vec<()>>, _, _, _>(
                    Pipeline,
                    "gather",
                    |_, _| {
                        move |input, output| {
                            input.for_each(|capability, items: &mut Vec<Output>| {
                                if let Some(capability) =
                                    capability.retain_least(output.output_index())
                                {
                                    gathered
                                        .borrow_mut()
                                        .entry((*capability.time(), view))
                                        .or_default()
                                        .append(items);
                                }
                            });
                        }
                    },
                );
                done.probe_with(&probe);
            }
        });
        Self { worker, views, updates: Some(updates), alarm, alarmed, probe, gathered }
    }

    /// Works until the run has ended.
    fn follow(self) -> Result<(), Error> {
        let Self { mut worker, updates, alarm, alarmed, .. } = self;
        drop((updates, alarm));
        while worker.has_dataflows() && !alarmed.get() {
            worker.step_or_park(None);
        }
        if alarmed.get() {
            Err(Error::worker(
                "process 0 has failed, so the result is not complete; see its message",
            ))
        } else {
            Ok(())
        }
    }

    fn lead(mut self, checker: Database, run: Run, sink: &mut dyn Sink) -> Result<(), Error> {
        if let Some(updates) = &mut self.updates {
            updates.advance_to(1);
        }
        let mut lead = Lead {
            counts: vec![0; self.views],
            misses: vec![Vec::new(); self.views],
            dataflow: &mut self,
            checker,
            emit: run.emit(),
            failed: false,
        };
        let Err(error) = run.drive(&mut lead, sink) else { return self.follow() };
        // The updates stay open meanwhile, or the others would start to list their results.
        self.alarm.send(());
        self.alarm.close();
        self.worker.step_while(|| !self.alarmed.get());
        Err(error)
    }
}

/// Worker 0.
struct Lead<'a> {
    dataflow: &'a mut Dataflow,
    checker: Database,
    emit: Emit,
    /// Per view.
    counts: Vec<u128>,
    misses: Vec<Vec<MissReport>>,
    /// Whether a worker has failed.
    failed: bool,
}

impl Lead<'_> {
    /// Waits until all workers have finished the steps before this one, and writes the finished steps.
    fn reach(&mut self, step: u64, sink: &mut dyn Sink) -> Result<(), Error> {
        let Dataflow { worker, probe, gathered, .. } = self.dataflow;
        worker.step();
        worker.step_or_park_while(None, || probe.less_than(&step));
        let open = probe.with_frontier(|frontier| frontier.first().copied());
        let later = open.map(|open| gathered.borrow_mut().split_off(&(open, 0)));
        let finished = gathered.replace(later.unwrap_or_default());
        // No view shows a step in which one has failed.
        let failed = finished.iter().find_map(|(&(step, _), items)| {
            Some((step, items.iter().find_map(|item| self.failure(step, item))?))
        });
        let is_whole = |step: u64| {
            failed.as_ref().is_none_or(|(failed, _)| self.emit == Emit::Changes && step < *failed)
        };
        for ((step, view), items) in finished.into_iter().filter(|((step, _), _)| is_whole(*step)) {
            let step = if self.emit == Emit::Changes { step } else { 0 };
            for item in items {
                match item {
                    Output::Change(op, row) => sink.row(Change { view, step, op, row: &row })?,
                    Output::Count(count) => {
                        let sum = self.counts[view].checked_add(count);
                        self.counts[view] = sum.ok_or_else(|| {
                            Error::worker("the result has more rows than 128 bits can count")
                        })?;
                    }
                    Output::Misses(reports) => self.misses[view].extend(reports),
                    _ => {}
                }
            }
        }
        let Some((_, error)) = failed else { return Ok(()) };
        // Nothing more is written, though the other workers go on for a while.
        self.failed = true;
        sink.flush()?;
        Err(error)
    }

    fn failure(&self, step: u64, item: &Output) -> Option<Error> {
        let Output::Failure { message, limit } = item else { return None };
        let place =
            if self.emit == Emit::Changes { format!("step {step}: ") } else { String::new() };
        Some(Error::Worker { message: format!("{place}{message}"), limit: *limit })
    }
}

impl Engine for Lead<'_> {
    fn apply(
        &mut self,
        step: u64,
        batch: &Batch,
        sink: &mut dyn Sink,
    ) -> Result<Acceptance, Error> {
        if let Err(error) = self.validate(batch) {
            return Ok(Err(error));
        }
        if let Some(updates) = &mut self.dataflow.updates {
            updates.send(Updates(batch.clone()));
            updates.advance_to(step + 1);
        }
        let stride = (TOGETHER / batch.len().max(1) as u64).max(1);
        if step.is_multiple_of(stride) {
            self.reach(step.saturating_sub(IN_FLIGHT * stride), sink)?;
        }
        Ok(Ok(()))
    }

    fn reload(&mut self, _: u64, _: Database, _: &mut dyn Sink) -> Result<(), Error> {
        Err(Error::worker(
            "the source has been read anew, and only a single worker can follow that",
        ))
    }

    fn database(&self) -> Option<&Database> {
        None
    }

    fn validate(&mut self, batch: &Batch) -> Acceptance {
        self.checker.validate(batch)
    }

    fn attempt(&mut self, batch: &Batch, _: &dyn Sink) -> Acceptance {
        self.validate(batch)
    }

    fn catch_up(&mut self, sink: &mut dyn Sink) -> Result<(), Error> {
        match &self.dataflow.updates {
            Some(updates) if !self.failed => self.reach(*updates.time(), sink),
            _ => Ok(()),
        }
    }

    fn missed_deletes(&mut self) -> u64 {
        missed_deletes(&mut self.misses)
    }

    fn finish(&mut self, sink: &mut dyn Sink) -> Result<(), Error> {
        self.dataflow.updates = None;
        self.reach(u64::MAX, sink)?;
        let mut counts = self.counts.iter().enumerate().filter(|_| self.emit == Emit::Count);
        Ok(counts.try_for_each(|(view, &count)| sink.count(view, count))?)
    }
}
