//! A run on timely workers. Worker 0 checks and sends the updates, and gathers the output.

use std::any::Any;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::rc::Rc;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};

use cq_engine::{Batch, Error, View};
use cq_timely::{Shard, ShardBuilder, maintain};
use rayon::prelude::*;
use timely::CommunicationConfig;
use timely::communication::allocator::ProcessBuilder;
use timely::communication::allocator::zero_copy::initialize::initialize_networking_from_sockets;
use timely::communication::{AllocatorBuilder, Hooks};
use timely::container::CapacityContainerBuilder;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::{Exchange, Input, Operator, Probe};
use timely::dataflow::{InputHandleVec, ProbeHandle};
use timely::worker::Worker;

use super::output::Output;
use super::peers::{self, Peers};
use super::{Engine, Job, Updates};
use crate::args::Emit;
use crate::failure::{Failure, Result, tell};

/// Steps sent beyond the last one finished, so that workers are not idle and queues stay short.
const IN_FLIGHT: u64 = 16;

/// What worker 0 has and the others do not.
struct Lead {
    empty: View,
    updates: Updates,
    output: Output,
}

struct Cluster<'a> {
    worker: &'a mut Worker,
    input: InputHandleVec<u64, cq_timely::Updates>,
    gathered: Gathered,
    empty: View,
    output: Output,
}

struct Gathered {
    probe: ProbeHandle<u64>,
    /// By step. Nothing is written before all workers have finished its step.
    waiting: Rc<RefCell<BTreeMap<u64, Vec<cq_timely::Output>>>>,
    changes: bool,
}

pub(super) fn run(mut job: Job<'_>) -> Result<()> {
    let (args, addresses) = (job.args, peers::addresses(job.args)?);
    let (threads, process) = (usize::from(args.plan.workers), usize::from(args.process));
    let mut peers = Peers::connect(process, &addresses)?;
    agree_on_job(&job, &mut peers)?;
    let output = (process == 0).then(|| Output::open(args, job.empty.columns())).transpose()?;
    let emit = match args.emit {
        Emit::Result => cq_timely::Emit::Result,
        Emit::Count => cq_timely::Emit::Count,
        Emit::Changes => cq_timely::Emit::Changes,
    };
    let builder = |thread: usize| {
        Ok(Shard::builder(
            job.setup.settings(&args.plan, job.memory_limit / threads)?,
            process * threads + thread,
            addresses.len() * threads,
        )
        .emit(emit))
    };
    let builders: Vec<ShardBuilder> = (0..threads).map(builder).collect::<Result<_>>()?;
    // Copies of a table may have their rows in any order, so the rows' hashes are summed.
    let mut checksums: BTreeMap<String, u64> = BTreeMap::new();
    let builders = job.load(builders, |builders, name, rows| {
        let checksum = checksums.entry(format!("the rows of {name}")).or_default();
        for row in rows.iter().filter(|_| addresses.len() > 1) {
            let mut hasher = DefaultHasher::new();
            row.hash(&mut hasher);
            *checksum = checksum.wrapping_add(hasher.finish());
        }
        builders.into_iter().map(|builder| builder.table(name, rows.iter().copied())).collect()
    })?;
    let shards: Vec<Shard> = builders
        .into_par_iter()
        .map(ShardBuilder::build)
        .collect::<std::result::Result<_, _>>()
        .map_err(|error| job.setup.locate(error))?;
    let tables =
        job.setup.query.relations().map(|(_, relation)| format!("the rows of {}", relation.name()));
    peers.agree(
        tables.map(|what| (what.clone(), checksums.get(&what).unwrap_or(&0).to_string())).collect(),
    )?;
    let gauges: Vec<_> = shards.iter().map(Shard::memory_gauge).collect();
    let updates = job.announce(shards[0].plan());

    let empty = super::without_rows(&job.setup)?;
    let lead = Arc::new(Mutex::new(output.map(|output| Lead { empty, updates, output })));
    let shards = Mutex::new(shards.into_iter().map(Some).collect::<Vec<_>>());
    let (allocators, others) = allocators(peers, process, threads)
        .map_err(|error| Failure::input(format!("cannot connect the processes: {error}")))?;
    let workers = timely::execute::execute_from(
        allocators,
        others,
        timely::WorkerConfig::default(),
        move |worker| {
            let shard = shards
                .lock()
                .ok()
                .and_then(|mut shards| shards[worker.index() % threads].take())
                .expect("each worker takes its own shard");
            let lead =
                lead.lock().ok().filter(|_| worker.index() == 0).and_then(|mut lead| lead.take());
            // Ending the process is what tells the others that the run has failed.
            work(worker, shard, lead, emit == cq_timely::Emit::Changes)
                .unwrap_or_else(|failure| failure.exit())
        },
    );
    let rows: Vec<u128> = workers
        .map_err(Failure::input)?
        .join()
        .into_iter()
        .map(|outcome| outcome.map_err(Failure::input))
        .collect::<Result<_>>()?;
    job.report(rows[0], gauges.iter().map(|gauge| gauge.load(Ordering::Relaxed)).sum());
    Ok(())
}

/// A short stand-in for something long. Processes that run one build get the same.
fn digest(value: &impl Hash) -> String {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish().to_string()
}

/// Has the processes agree on all that bears on the result, but the contents of the tables.
fn agree_on_job(job: &Job<'_>, peers: &mut Peers) -> Result<()> {
    let (args, query) = (job.args, &job.setup.query);
    let tables: Vec<_> =
        query.relations().map(|(id, _)| (job.empty.columns_of(id), job.empty.key_of(id))).collect();
    let plan = (args.plan.strategy, &args.plan.order, args.plan.require_constant);
    let terms = [
        ("its version", format!("{} {}", env!("CARGO_PKG_VERSION"), digest(&"some text"))),
        ("its query", digest(&format!("{query:?}"))),
        ("its tables' columns or keys", digest(&tables)),
        ("--workers", args.plan.workers.to_string()),
        ("--emit", format!("{:?}", args.emit)),
        ("the options for reading tables", digest(&format!("{:?}", args.data.options()))),
        ("the options for the plan", digest(&format!("{plan:?}"))),
    ];
    peers.agree(terms.map(|(what, value)| (what.to_owned(), value)).into())?;

    // One command line may serve all processes, but nothing that is given may go unused.
    let paths = [("--updates", &args.updates), ("--output", &args.output)];
    let given = paths.iter().filter_map(|(option, path)| {
        Some(((*option).to_owned(), path.as_ref()?.display().to_string()))
    });
    let all = peers.exchange(given.collect())?;
    for (process, theirs) in all.iter().enumerate() {
        if let Some((option, _)) = theirs.iter().find(|term| !all[0].contains(term)) {
            return Err(Failure::usage(format!(
                "process {process} has its own {option}, and only process 0 reads the updates and \
                 writes the output; give it there"
            )));
        }
    }
    if args.process > 0 && args.updates.is_some() {
        tell("note", "only process 0 reads --updates");
    }
    Ok(())
}

fn allocators(
    peers: Peers,
    process: usize,
    threads: usize,
) -> std::result::Result<(Vec<AllocatorBuilder>, Box<dyn Any + Send>), String> {
    if peers.sockets.len() == 1 {
        return CommunicationConfig::Process(threads).try_build();
    }
    let hooks = Hooks::default();
    let local =
        ProcessBuilder::new_typed_vector(threads, hooks.refill.clone(), hooks.spill.clone());
    let (builders, guard) =
        initialize_networking_from_sockets(local, peers.sockets, process, threads, hooks)
            .map_err(|error| error.to_string())?;
    Ok((builders.into_iter().map(AllocatorBuilder::Tcp).collect(), Box::new(guard)))
}

/// Returns the rows that this worker wrote.
fn work(worker: &mut Worker, shard: Shard, lead: Option<Lead>, changes: bool) -> Result<u128> {
    let (mut input, waiting) =
        (InputHandleVec::new(), Rc::<RefCell<BTreeMap<u64, Vec<_>>>>::default());
    let probe = worker.dataflow::<u64, _, _>(|scope| {
        let waiting = waiting.clone();
        let outputs = maintain(scope.input_from(&mut input), shard).exchange(|_| 0);
        let gathered = outputs.unary::<CapacityContainerBuilder<Vec<()>>, _, _, _>(
            Pipeline,
            "gather",
            |_, _| {
                move |input, output| {
                    input.for_each(|capability, items: &mut Vec<cq_timely::Output>| {
                        if let Some(capability) = capability.retain_least(output.output_index()) {
                            waiting
                                .borrow_mut()
                                .entry(*capability.time())
                                .or_default()
                                .append(items);
                        }
                    });
                }
            },
        );
        gathered.probe().0
    });
    let Some(Lead { empty, updates, output }) = lead else {
        input.close();
        worker.step_or_park_while(None, || !probe.done());
        return Ok(0);
    };
    input.advance_to(1);
    let mut cluster =
        Cluster { worker, input, gathered: Gathered { probe, waiting, changes }, empty, output };
    updates.apply_to(&mut cluster)?;
    let Cluster { worker, input, gathered, mut output, .. } = cluster;
    input.close();
    worker.step_or_park_while(None, || !gathered.probe.done());
    gathered.write(&mut output)?;
    output.finish().map(|()| output.rows)
}

impl Gathered {
    fn write(&self, output: &mut Output) -> Result<()> {
        let mut waiting = self.waiting.borrow_mut();
        while let Some(entry) =
            waiting.first_entry().filter(|entry| !self.probe.less_equal(entry.key()))
        {
            let (step, items) = entry.remove_entry();
            if let Some(cq_timely::Output::Failure { message, limit }) =
                items.iter().find(|item| matches!(item, cq_timely::Output::Failure { .. }))
            {
                output.flush()?;
                let failure = if *limit {
                    Failure::limit(format!(
                        "{message} (each worker has its share of --memory-limit)"
                    ))
                } else {
                    Failure::input(message)
                };
                return Err(if self.changes {
                    failure.at(format!("step {step}"))
                } else {
                    failure
                });
            }
            for item in items {
                match item {
                    cq_timely::Output::Change(op, row) => output.row(step, op, row)?,
                    cq_timely::Output::Count(count) => {
                        output.rows = output.rows.checked_add(count).ok_or_else(|| {
                            Failure::input("the result has more rows than 128 bits can count")
                        })?
                    }
                    _ => {}
                }
            }
        }
        Ok(())
    }
}

impl Cluster<'_> {
    fn catch_up(&mut self, time: u64) -> Result<()> {
        self.worker.step();
        self.worker.step_or_park_while(None, || self.gathered.probe.less_than(&time));
        self.gathered.write(&mut self.output)
    }
}

impl Engine for Cluster<'_> {
    fn apply(&mut self, number: u64, batch: &Batch) -> Result<std::result::Result<(), Error>> {
        if let Err(error) = self.validate(batch) {
            return Ok(Err(error));
        }
        self.input.send(cq_timely::Updates(batch.clone()));
        self.input.advance_to(number + 1);
        // Small steps are sent many at a time, so that they share the cost of coordination.
        let stride = (256 / batch.len().max(1) as u64).max(1);
        if number.is_multiple_of(stride) {
            self.catch_up(number.saturating_sub(IN_FLIGHT * stride))?;
        }
        Ok(Ok(()))
    }

    fn validate(&mut self, batch: &Batch) -> std::result::Result<(), Error> {
        self.empty.validate(batch)
    }

    fn attempt(&mut self, batch: &Batch) -> std::result::Result<(), Error> {
        self.validate(batch)
    }

    fn flush(&mut self) -> Result<()> {
        self.catch_up(*self.input.time())?;
        self.output.flush()
    }
}
