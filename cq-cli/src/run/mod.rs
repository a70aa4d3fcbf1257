//! `cq run`: one thread reads updates into steps, and this one applies them and writes the output.

#[cfg(feature = "timely")]
mod cluster;
mod joins;
mod local;
mod output;
#[cfg(feature = "timely")]
mod peers;
mod steps;

use std::io::Read;
use std::time::Instant;

use cq_engine::{Batch, Plan, RelationId, Value, View};
use cq_io::{Target, UpdateReader};

use self::joins::Joins;
use self::steps::{Message, Step, Stream};
use crate::args::{Emit, OnError, RunArgs};
use crate::failure::{Failure, Result, tell};
use crate::memory;
use crate::setup::{Files, Setup};
use crate::source::Source;

/// Updates applied together when no change feed sets the size of a step.
const BULK: usize = 2048;

/// One view, or the first of many workers.
trait Engine {
    /// Applies a step and writes its changes, or refuses all of it.
    fn apply(
        &mut self,
        number: u64,
        batch: &Batch,
    ) -> Result<std::result::Result<(), cq_engine::Error>>;
    fn validate(&mut self, batch: &Batch) -> std::result::Result<(), cq_engine::Error>;
    /// Finds whether `apply` would refuse a step whose updates are each valid.
    fn attempt(&mut self, batch: &Batch) -> std::result::Result<(), cq_engine::Error>;
    /// Writes out all that the steps so far have led to.
    fn flush(&mut self) -> Result<()>;
}

/// A run, from when its tables are open.
struct Job<'a> {
    args: &'a RunArgs,
    setup: Setup,
    stream: Option<Stream>,
    /// A view of the query without rows, which knows its relations' columns and can check updates.
    empty: View,
    targets: Vec<Target>,
    joins: Joins,
    memory_limit: usize,
    started: Instant,
}

pub(crate) fn run(args: &RunArgs) -> Result<()> {
    let job = Job::new(args)?;
    if args.plan.workers == 1
        && args.processes.is_none_or(|processes| processes == 1)
        && args.hostfile.is_none()
        && args.process == 0
    {
        return local::run(job);
    }
    #[cfg(feature = "timely")]
    return cluster::run(job);
    #[cfg(not(feature = "timely"))]
    Err(Failure::usage("this build has one worker only; install it with the timely feature"))
}

fn without_rows(setup: &Setup) -> Result<View> {
    let builder = setup.query.relations().fold(setup.schemas(), |builder, (_, relation)| {
        builder.table(relation.name(), None::<[Value; 0]>)
    });
    builder.strategy(cq_engine::Strategy::ViewTree).build().map_err(|error| setup.locate(error))
}

impl<'a> Job<'a> {
    fn new(args: &'a RunArgs) -> Result<Self> {
        let (started, memory_limit) = (Instant::now(), memory::guard(args.plan.memory_limit));
        let source = Source::read(&args.query)?;
        let mut stream = args
            .updates
            .as_ref()
            .map(|path| -> Result<Stream> {
                let (read, name): (Box<dyn Read + Send>, _) = match path.to_str() {
                    Some("-") => (Box::new(std::io::stdin()), "stdin".to_owned()),
                    _ => (
                        Box::new(
                            std::fs::File::open(path)
                                .map_err(|error| Failure::file(path, error))?,
                        ),
                        path.display().to_string(),
                    ),
                };
                Ok(Stream::Unread(read, name, args.update_options()))
            })
            .transpose()?;
        let setup = Files::new(&args.data).setup(source, &mut |tables| {
            let Some(unread) = stream.take_if(|_| !tables.is_empty()) else {
                return Ok(vec![None; tables.len()]);
            };
            let mut reader: Box<UpdateReader> = unread.open()?;
            let columns = reader.first_columns(tables)?;
            stream = Some(Stream::Open(reader));
            Ok(columns)
        })?;

        let query = &setup.query;
        let mut empty = without_rows(&setup)?;
        if args.emit == Emit::Changes {
            empty.apply_with_changes(&Batch::new())?;
        }
        let mut targets = Vec::new();
        for ((id, relation), table) in query.relations().zip(&setup.tables) {
            let (name, columns, key) = (relation.name(), empty.columns_of(id), empty.key_of(id));
            if table.reader.is_none() && !relation.is_dynamic() {
                return Err(cq_engine::Error::from(cq_engine::ErrorKind::MissingTable {
                    relation: name.to_owned(),
                })
                .into());
            } else if table.reader.is_none() && args.process == 0 {
                let guessed = table.columns.is_none() && relation.arity().is_none();
                let columns =
                    columns.iter().map(|column| column.name()).collect::<Vec<_>>().join(", ");
                tell(
                    "note",
                    format!(
                        "{name} has no file, so it starts empty{}",
                        if guessed {
                            format!("; its columns are taken to be ({columns})")
                        } else {
                            String::new()
                        }
                    ),
                );
            }
            let mut target = Target::new(name, columns.to_vec()).key(key.unwrap_or_default());
            if table.columns.is_none() && relation.arity().is_some() {
                target = target.unnamed();
            }
            targets.push(if key.is_some() || query.select().is_some() {
                target.allow_other_fields()
            } else {
                target
            });
        }
        Ok(Self {
            args,
            joins: Joins::new(&empty),
            setup,
            stream,
            empty,
            targets,
            memory_limit,
            started,
        })
    }

    /// Streams the tables to a builder.
    fn load<B>(
        &mut self,
        builder: B,
        mut take: impl FnMut(B, &str, &[&[Value]]) -> B,
    ) -> Result<B> {
        let (query, may_be_json) =
            (self.empty.query(), self.stream.as_ref().is_some_and(Stream::may_be_json));
        self.setup.load(
            builder,
            |_| true,
            |builder, id: RelationId, rows| {
                rows.iter().for_each(|row| self.joins.see(id, row));
                if may_be_json && query.relation(id).is_dynamic() {
                    rows.iter().for_each(|row| self.targets[id.index()].remember(row));
                }
                take(builder, query.relation(id).name(), rows)
            },
        )
    }

    /// Says what the user should know before the updates start.
    fn announce(&mut self, plan: &Plan) -> Updates {
        self.joins.warn();
        if let Some(slow) = crate::explain::slow_updates(plan) {
            tell("note", format!("{slow} (see cq explain)"));
        }
        for update in plan.updates.iter().filter(|_| self.args.emit == Emit::Changes) {
            if let Some(delay) = crate::explain::feed_delay(update) {
                tell("note", delay);
            }
        }
        if self.args.stats {
            let rows = self
                .setup
                .query
                .relations()
                .zip(&self.setup.tables)
                .map(|((_, relation), table)| format!("{} {}", relation.name(), table.rows));
            tell(
                "stats",
                format!(
                    "rows loaded: {}, in {:.3} s",
                    rows.collect::<Vec<_>>().join(", "),
                    self.started.elapsed().as_secs_f64()
                ),
            );
        }
        let reading = self.stream.take().map(|stream| {
            (stream, std::mem::take(&mut self.targets), std::mem::take(&mut self.joins))
        });
        let step = (self.args.emit == Emit::Changes).then_some(self.args.batch.get());
        Updates {
            reading,
            step,
            skip: self.args.on_error == OnError::Skip,
            stats: self.args.stats,
            skipped: 0,
        }
    }

    /// `rows` were written or counted, and `bytes` is what the engine counts.
    fn report(&self, rows: u128, bytes: usize) {
        if self.args.stats {
            let peak = memory::peak()
                .map(|peak| format!(", process peak {:.1} MiB", peak as f64 / 1048576.0))
                .unwrap_or_default();
            tell(
                "stats",
                format!(
                    "rows out: {rows}; memory: view {:.1} MiB{peak}; {:.3} s in all",
                    bytes as f64 / 1048576.0,
                    self.started.elapsed().as_secs_f64()
                ),
            );
        }
    }
}

/// The update phase.
struct Updates {
    reading: Option<(Stream, Vec<Target>, Joins)>,
    /// The size of a step, if there is a change feed.
    step: Option<usize>,
    skip: bool,
    stats: bool,
    skipped: u64,
}

impl Updates {
    fn apply_to(mut self, engine: &mut impl Engine) -> Result<()> {
        engine.flush()?;
        let Some((stream, targets, joins)) = self.reading.take() else { return Ok(()) };
        let (name, started, mut count, mut number) =
            (stream.name().to_owned(), Instant::now(), 0, 0);
        let messages = steps::read(stream, targets, joins, self.step, self.skip);
        let outcome = messages.into_iter().flatten().try_for_each(|message| match message {
            Message::Step(step) => {
                (number, count) = (number + 1, count + step.len());
                self.apply(engine, number, &step, &name)
            }
            Message::Idle => engine.flush(),
            Message::Bad(error) => self.bad(error.kind() == cq_io::ErrorKind::Data, error.into()),
        });
        engine.flush().and(outcome)?;
        if self.skipped > 0 {
            tell(
                "warning",
                format!(
                    "skipped {} bad update{}",
                    self.skipped,
                    if self.skipped == 1 { "" } else { "s" }
                ),
            );
        }
        if self.stats {
            let seconds = started.elapsed().as_secs_f64();
            tell(
                "stats",
                format!(
                    "updates read: {count}, in {seconds:.3} s ({:.0} per second)",
                    count as f64 / seconds
                ),
            );
        }
        Ok(())
    }

    /// Applies a step. If it has bad updates, applies those before the first, or with `skip` all good ones.
    fn apply(
        &mut self,
        engine: &mut impl Engine,
        number: u64,
        step: &Step,
        name: &str,
    ) -> Result<()> {
        let Err(error) = engine.apply(number, step.batch())? else { return Ok(()) };
        let placed =
            |error: cq_engine::Error, line: u64| Failure::from(error).at(format!("{name}:{line}"));
        if error.is_limit() {
            let line = step.line_of(error.position().unwrap_or(0));
            return Err(placed(error, line));
        }
        let batch_of = |events: &[usize]| {
            let mut batch = Batch::new();
            for &event in events {
                step.copy_event(event, &mut batch);
            }
            batch
        };
        let (mut good, mut outcome) = (Vec::new(), Ok(()));
        for event in 0..step.len() {
            match engine.validate(&batch_of(&[event])) {
                Ok(()) => good.push(event),
                Err(error) => outcome = self.bad(true, placed(error, step.line(event))),
            }
            if outcome.is_err() {
                break;
            }
        }
        // What is left to fail is an expression of the result, on the rows that some event joins.
        while let Err(error) = engine.apply(number, &batch_of(&good))? {
            let lengths: Vec<usize> = (1..good.len()).collect();
            let culprit = lengths
                .partition_point(|&length| engine.attempt(&batch_of(&good[..length])).is_ok());
            let Some(&event) = good.get(culprit) else { return Err(Failure::from(error).at(name)) };
            let error = engine.attempt(&batch_of(&good[..=culprit])).err().unwrap_or(error);
            good.remove(culprit);
            if let Err(failure) = self.bad(true, placed(error, step.line(event))) {
                good.truncate(culprit);
                outcome = Err(failure);
            }
        }
        outcome
    }

    fn bad(&mut self, recoverable: bool, failure: Failure) -> Result<()> {
        if !(self.skip && recoverable && failure.is_bad_input()) {
            return Err(failure);
        }
        self.skipped += 1;
        tell("warning", format!("{failure} (skipped)"));
        Ok(())
    }
}
