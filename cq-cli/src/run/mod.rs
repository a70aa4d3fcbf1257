//! `cq run`: opens the files, and says what the user should know. The loop is in `cq-run`.

mod interrupt;
mod output;
#[cfg(feature = "timely")]
mod processes;

use std::fs::File;
use std::io::Read;
use std::time::Instant;

use cq_engine::internal::{BuilderParts, Outline};
use cq_engine::{DatabaseBuilder, ErrorKind, Mark, Plan};
use cq_io::Target;
use cq_io::internal::Facts;
use cq_run::Run;
use cq_run::internal::{Inputs, Stream};

use self::interrupt::Interrupt;
use self::output::Outputs;
use crate::args::{Batch, Emit, OnError, RunArgs};
use crate::failure::{Failure, Result, tell};
use crate::memory;
use crate::setup::{Files, Setup};
use crate::source::{Choice, Source};

/// A run, from when its files are open.
struct Job<'a> {
    args: &'a RunArgs,
    setup: Setup,
    stream: Option<Stream>,
    /// If the stream is live.
    interrupt: Option<Interrupt>,
    started: Instant,
}

pub(crate) fn run(args: &RunArgs) -> Result<()> {
    let (started, memory_limit) = (Instant::now(), memory::guard(args.plan.memory_limit));
    let choice =
        if args.output_dir.is_some() { Choice::All } else { Choice::One(args.view.as_deref()) };
    let source = Source::read(&args.query)?.choose(choice)?;
    let interrupt = args
        .updates
        .as_ref()
        .filter(|path| *path == "-" || !path.is_file())
        .map(|_| Interrupt::default());
    let mut stream = open_stream(args, interrupt.as_ref())?;
    let mut files = Files::new(&args.data, &source);
    files.taken.extend(args.updates.iter().chain(&args.output_dir).cloned());
    files.options.max_unpacked_size = memory_limit / 2;
    let setup = files.setup(source, &mut |tables| match &mut stream {
        Some(stream) if !tables.is_empty() => {
            Ok(stream.reader().map_err(cq_run::Error::Source)?.first_typed_columns(tables)?)
        }
        _ => Ok(vec![None; tables.len()]),
    })?;
    let settings = setup.settings(&args.plan, memory_limit)?;
    let job = Job { args, setup, stream, interrupt, started };
    job.check(&settings)?;
    let is_alone = args.processes.is_none_or(|processes| processes == 1)
        && args.hostfile.is_none()
        && args.process == 0;
    if args.plan.workers == 1 && is_alone {
        job.on_one_worker(settings)
    } else {
        job.on_workers(settings)
    }
}

fn open_stream(args: &RunArgs, interrupt: Option<&Interrupt>) -> Result<Option<Stream>> {
    let Some(path) = &args.updates else { return Ok(None) };
    let failed = |error| Failure::file(path, error);
    let (mut read, name): (Box<dyn Read + Send>, _) = match path.to_str() {
        Some("-") => (Box::new(std::io::stdin()), "stdin".to_owned()),
        _ => (Box::new(File::open(path).map_err(failed)?), path.display().to_string()),
    };
    let mut is_ready = true;
    if let Some(interrupt) = interrupt {
        let mut pipe = interrupt.watch(read).map_err(failed)?;
        is_ready = pipe.starts_with_csv().map_err(failed)?;
        read = Box::new(pipe);
    }
    let mut stream = Stream::new(read, name, args.update_options());
    // Until its format is known, a copy of the tables is kept for it.
    if is_ready {
        stream.reader().map_err(cq_run::Error::Source)?;
    }
    Ok(Some(stream))
}

impl Job<'_> {
    /// Finds what is wrong or missing before any table is loaded.
    fn check(&self, settings: &DatabaseBuilder) -> Result<()> {
        settings.checker().map_err(|error| self.setup.locate(error))?;
        let outline = settings.outline()?;
        for (table, info) in
            self.setup.read_tables(&outline).filter(|(table, _)| table.reader.is_none())
        {
            let near_miss = table
                .near_miss
                .as_ref()
                .map(|path| format!("; did you mean --table {}={}?", info.name, path.display()));
            let near_miss = near_miss.unwrap_or_default();
            if info.mark == Mark::Static {
                let missing =
                    cq_engine::Error::from(ErrorKind::MissingTable { relation: info.name.clone() });
                return Err(Failure::input(format!("{}{near_miss}", Failure::from(missing))));
            }
            let columns: Vec<&str> = info.columns.iter().map(|column| column.name()).collect();
            let is_guessed = table.columns.is_none() && !table.is_positional;
            let guess = if is_guessed {
                format!("; its columns are taken to be ({})", columns.join(", "))
            } else {
                String::new()
            };
            if self.args.process == 0 {
                tell(
                    "note",
                    format!("{} has no file, so it starts empty{guess}{near_miss}", info.name),
                );
            }
        }
        Ok(())
    }

    fn inputs<'o>(&mut self, outline: &'o Outline) -> Inputs<'o> {
        let is_sql = outline.views.iter().all(|view| view.query.select().is_some());
        let targets = outline.tables.iter().zip(&self.setup.tables).map(|(info, table)| {
            let facts = Facts {
                qualifier: table.qualifier.clone(),
                remarks: table.remarks.clone(),
                layout: info.layout.clone(),
                append_only: info.append_only,
            };
            let mut target = Target::new(&info.name, info.columns.clone())
                .key(info.layout.key())
                .with_facts(facts);
            if table.columns.is_none() && table.is_positional {
                target = target.unnamed();
            }
            if is_sql || !info.keys.is_empty() { target.allow_other_fields() } else { target }
        });
        Inputs::new(outline, self.stream.take().map(|stream| (stream, targets.collect())))
    }

    fn on_one_worker(mut self, mut settings: DatabaseBuilder) -> Result<()> {
        let outline = settings.outline()?;
        let (mut outputs, mut inputs) =
            (Outputs::open(self.args, &outline)?, self.inputs(&outline));
        self.setup.load(
            &outline,
            &mut inputs,
            |_| true,
            |table, rows| settings.add_rows(table, rows),
        )?;
        let mut database = settings.build().map_err(|error| self.setup.locate(error))?;
        self.announce(
            &outline,
            inputs.warnings(),
            database.views().map(|view| view.plan()).collect(),
        );
        inputs.feed(self.options()).on(&mut database, &mut outputs)?;
        self.report(outputs.finish()?, database.memory_used());
        // The process is about to end, which frees a large view far faster.
        std::mem::forget(database);
        Ok(())
    }

    #[cfg(feature = "timely")]
    fn on_workers(mut self, mut settings: DatabaseBuilder) -> Result<()> {
        let peers = processes::connect(self.args, &mut settings)?;
        let outline = settings.outline()?;
        let (mut outputs, mut inputs) =
            (Outputs::open(self.args, &outline)?, self.inputs(&outline));
        let threads = std::num::NonZeroUsize::new(self.args.plan.workers.into())
            .expect("the argument is at least 1");
        let mut workers = cq_run::Workers::among(peers, &settings, threads)?;
        self.setup.load(
            &outline,
            &mut inputs,
            |_| true,
            |table, rows| workers.add_rows(table, &rows),
        )?;
        let mut warnings = inputs.warnings();
        let mut announce =
            |plans: Vec<&Plan>| self.announce(&outline, std::mem::take(&mut warnings), plans);
        let bytes =
            match workers.run_announced(inputs.feed(self.options()), &mut outputs, &mut announce) {
                Err(cq_run::Error::Engine(error)) => return Err(self.setup.locate(error)),
                outcome => outcome?,
            };
        self.report(outputs.finish()?, bytes);
        Ok(())
    }

    #[cfg(not(feature = "timely"))]
    fn on_workers(self, _: DatabaseBuilder) -> Result<()> {
        Err(Failure::usage("this build has one worker only; install it with the timely feature"))
    }

    fn options(&self) -> Run {
        let emit = match self.args.emit {
            Emit::Result => cq_run::Emit::Result,
            Emit::Count => cq_run::Emit::Count,
            Emit::Changes => cq_run::Emit::Changes,
        };
        let run = match self.args.batch {
            Batch::Updates(updates) => Run::new(emit).step_size(updates),
            Batch::Transaction => Run::new(emit).step_per_transaction(),
        };
        if self.args.on_error == OnError::Skip { run.skip_bad_events() } else { run }
    }

    /// Says what the user should know once the views are ready.
    fn announce(&self, outline: &Outline, warnings: Vec<String>, plans: Vec<&Plan>) {
        self.setup.progress.finish();
        self.interrupt.iter().for_each(Interrupt::arm);
        warnings.iter().for_each(|warning| tell("warning", warning));
        for (view, plan) in outline.views.iter().zip(plans) {
            let whose = if outline.views.len() > 1 {
                format!("in {}, ", view.query.name())
            } else {
                String::new()
            };
            let slow =
                crate::prose::slow_updates(plan).map(|slow| format!("{slow} (see cq explain)"));
            let delays = plan
                .updates
                .iter()
                .filter(|_| self.args.emit == Emit::Changes)
                .filter_map(crate::prose::feed_delay);
            slow.into_iter().chain(delays).for_each(|note| tell("note", format!("{whose}{note}")));
        }
        if self.args.stats {
            let rows: Vec<String> = self
                .setup
                .read_tables(outline)
                .map(|(table, info)| format!("{} {}", info.name, table.lines.rows()))
                .collect();
            tell(
                "stats",
                format!(
                    "rows loaded: {}, in {:.3} s",
                    rows.join(", "),
                    self.started.elapsed().as_secs_f64()
                ),
            );
        }
    }

    /// `rows` were written or counted, and `bytes` is what the engine counts.
    fn report(&self, rows: u128, bytes: usize) {
        if self.interrupt.as_ref().is_some_and(Interrupt::has_come) {
            tell("note", "interrupted; the output covers the updates that had come");
        }
        if self.args.stats {
            let mebibytes = |bytes: u64| format!("{:.1} MiB", bytes as f64 / f64::from(1 << 20));
            let peak = memory::peak()
                .map(|peak| format!(", process peak {}", mebibytes(peak)))
                .unwrap_or_default();
            let (view, seconds) = (mebibytes(bytes as u64), self.started.elapsed().as_secs_f64());
            tell(
                "stats",
                format!("rows out: {rows}; memory: view {view}{peak}; {seconds:.3} s in all"),
            );
        }
    }
}
