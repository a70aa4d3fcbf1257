//! What `run` and `serve` share: opens the sources, loads the views, and says what the user should know.

use std::fs::File;
use std::io::Read;
use std::path::PathBuf;
use std::time::Instant;

use cq_engine::{Database, DatabaseBuilder, ErrorKind, Mark, Outline, Plan};
use cq_io::{Facts, Target};
use cq_report::{feed_delay, slow_updates_in_brief};
use cq_run::{Emit, Inputs, Run, Stream, peak_memory};

use crate::args::{Batch, JobArgs, OnError};
use crate::failure::{Failure, Result, tell};
use crate::interrupt::Interrupt;
use crate::memory;
use crate::postgres::{self, Postgres};
use crate::query_text::{Choice, QueryText};
use crate::setup::{Files, Setup};

/// From when its files are open.
pub(crate) struct Job<'a> {
    args: &'a JobArgs,
    emit: Emit,
    pub(crate) setup: Setup,
    stream: Option<Stream>,
    postgres: Option<Postgres>,
    /// If the source is live.
    pub(crate) interrupt: Option<Interrupt>,
    started: Instant,
}

fn open_stream(args: &JobArgs, interrupt: Option<&Interrupt>) -> Result<Option<Stream>> {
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

impl<'a> Job<'a> {
    /// Also returns the settings of its views. No table is looked for at `output`.
    pub(crate) fn open(
        args: &'a JobArgs,
        choice: Choice<'_>,
        emit: Emit,
        output: Option<&PathBuf>,
    ) -> Result<(Self, DatabaseBuilder)> {
        let started = Instant::now();
        let memory_limit = memory::guard(args.plan.memory_limit);
        check_for_postgres(args)?;
        let mut text = QueryText::read(&args.query)?.choose(choice)?;
        let postgres = text.postgres.take();
        let interrupt = match &postgres {
            Some(postgres) => Some(postgres.interrupt()).filter(|_| emit == Emit::Changes),
            None => args
                .updates
                .as_ref()
                .filter(|path| *path == "-" || !path.is_file())
                .map(|_| Interrupt::default()),
        };
        let mut stream = open_stream(args, interrupt.as_ref())?;
        let mut files = Files::new(&args.data, &text);
        files.taken.extend(args.updates.iter().chain(output).cloned());
        files.options.max_unpacked_size = memory_limit / 2;
        let setup = files.setup(text, &mut |tables| match &mut stream {
            Some(stream) if !tables.is_empty() => {
                Ok(stream.reader().map_err(cq_run::Error::Source)?.first_typed_columns(tables)?)
            }
            _ => Ok(vec![None; tables.len()]),
        })?;
        let settings = setup.settings(&args.plan, memory_limit)?;
        settings.checker().map_err(|error| setup.locate(error))?;
        Ok((Self { args, emit, setup, stream, postgres, interrupt, started }, settings))
    }

    /// Finds what is missing before any table is loaded. Of several processes, only the first gives notes.
    pub(crate) fn check_files(&self, settings: &DatabaseBuilder, process: u16) -> Result<()> {
        if self.postgres.is_some() {
            return Ok(());
        }
        let outline = &settings.outline()?;
        let mut fileless = Vec::from_iter(
            self.setup.read_tables(outline).filter(|(table, _)| table.reader.is_none()),
        );
        // A static table needs a file whatever else is given, so it is named first.
        fileless.sort_by_key(|(_, info)| info.mark != Mark::Static);
        for (table, info) in fileless {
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
            if self.args.updates.is_none() && process == 0 {
                // A plan that is refused is so with any file.
                if self.args.plan.require_constant
                    && let Err(error) = settings.copy().build()
                    && matches!(error.kind(), ErrorKind::NotConstant { .. })
                {
                    return Err(error.into());
                }
                let name = &info.name;
                return Err(Failure::input(format!(
                    "{name} has no file, and no updates can come; give --data DIR with {name}.csv in it, \
                     --table {name}=FILE, or --updates{near_miss}"
                )));
            }
            let columns: Vec<&str> = info.columns.iter().map(|column| column.name()).collect();
            let is_guessed = table.columns.is_none() && !table.is_positional;
            let guess = if is_guessed {
                format!("; its columns are taken to be ({})", columns.join(", "))
            } else {
                String::new()
            };
            if process == 0 {
                tell(
                    "note",
                    format!("{} has no file, so it starts empty{guess}{near_miss}", info.name),
                );
            }
        }
        Ok(())
    }

    pub(crate) fn inputs<'o>(&mut self, outline: &'o Outline) -> Inputs<'o> {
        let is_sql = outline.views.iter().all(|view| view.query.select().is_some());
        let targets = outline.tables.iter().zip(&self.setup.tables).map(|(info, table)| {
            let facts = Facts {
                qualifier: table.qualifier.clone(),
                is_declared: table.is_declared,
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

    /// The tables of `--into`, claimed before anything is loaded or published.
    pub(crate) fn target(&self, settings: &DatabaseBuilder) -> Result<Option<postgres::Target>> {
        self.postgres
            .as_ref()
            .zip(self.args.into.as_ref())
            .map(|(postgres, schema)| postgres.target(schema, settings))
            .transpose()
    }

    /// Builds the views on one worker, and returns them with the run that follows their source.
    pub(crate) fn load(&mut self, mut settings: DatabaseBuilder) -> Result<(Database, Run)> {
        let outline = settings.outline()?;
        let (database, run, warnings) = if let Some(postgres) = self.postgres.take() {
            self.setup.progress.building();
            self.setup.progress.start();
            let (database, run) = postgres.load(self.args, settings, self.emit)?;
            (database, run, Vec::new())
        } else {
            let mut inputs = self.inputs(&outline);
            self.setup.load(
                &outline,
                &mut inputs,
                |_| true,
                |table, rows| settings.add_rows(table, rows),
            )?;
            let database = settings.build().map_err(|error| self.setup.locate(error))?;
            let warnings = inputs.warnings();
            (database, inputs.feed(self.options()), warnings)
        };
        self.announce(&outline, warnings, database.views().map(|view| view.plan()).collect());
        Ok((database, run))
    }

    pub(crate) fn options(&self) -> Run {
        let run = match self.args.batch {
            None => Run::new(self.emit),
            Some(Batch::Updates(updates)) => Run::new(self.emit).step_size(updates),
            Some(Batch::Transaction) => Run::new(self.emit).step_per_transaction(),
        };
        if self.args.on_error == OnError::Skip { run.skip_bad_events() } else { run }
    }

    /// Says what the user should know once the views are ready.
    pub(crate) fn announce(&self, outline: &Outline, warnings: Vec<String>, plans: Vec<&Plan>) {
        self.setup.progress.finish();
        if let Some(interrupt) = &self.interrupt {
            interrupt.arm();
        }
        for warning in &warnings {
            tell("warning", warning);
        }
        for (view, plan) in outline.views.iter().zip(plans) {
            let whose = if outline.views.len() > 1 {
                format!("in {}, ", view.query.name())
            } else {
                String::new()
            };
            let slow = slow_updates_in_brief(plan).map(|slow| format!("{slow} (see cq explain)"));
            let delays =
                plan.updates.iter().filter(|_| self.emit == Emit::Changes).filter_map(feed_delay);
            for note in slow.into_iter().chain(delays) {
                tell("note", format!("{whose}{note}"));
            }
        }
        if self.args.stats && self.args.query.postgres.is_some() {
            tell(
                "stats",
                format!("snapshot loaded in {:.3} s", self.started.elapsed().as_secs_f64()),
            );
        } else if self.args.stats {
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
    pub(crate) fn report(&self, rows: u128, bytes: usize) {
        if self.interrupt.as_ref().is_some_and(Interrupt::has_come) {
            tell("note", "interrupted; the output covers the updates that had come");
        }
        if self.args.stats {
            let mebibytes = |bytes: u64| format!("{:.1} MiB", bytes as f64 / f64::from(1 << 20));
            let peak = peak_memory()
                .map(|peak| format!(", process peak {}", mebibytes(peak)))
                .unwrap_or_default();
            let view = mebibytes(bytes as u64);
            let seconds = self.started.elapsed().as_secs_f64();
            tell(
                "stats",
                format!("rows out: {rows}; memory: view {view}{peak}; {seconds:.3} s in all"),
            );
        }
    }
}

fn check_for_postgres(args: &JobArgs) -> Result<()> {
    let conflict = match args.batch {
        _ if args.query.postgres.is_none() => return Ok(()),
        Some(Batch::Updates(_)) => "each transaction is a step, so --batch takes no number",
        _ if args.on_error == OnError::Skip => {
            "no update is skipped, since the views would then differ from the database"
        }
        _ => return Ok(()),
    };
    Err(Failure::usage(format!("with --postgres, {conflict}")))
}
