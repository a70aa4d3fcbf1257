//! `--postgres` and `--into`.

use std::io;

use cq_engine::{Database, DatabaseBuilder};
pub(crate) use cq_postgres::Target;
use cq_postgres::{Publication, Server, Tables};
use cq_run::{Change, Emit, Notice, Progress, Run, Sink};
use cq_sql::Script;

use crate::args::JobArgs;
use crate::failure::{Result, tell};
use crate::interrupt::Interrupt;

pub(crate) struct Postgres {
    server: Server,
    tables: Tables,
    interrupt: Interrupt,
}

impl Postgres {
    /// Gives the script its tables.
    pub(crate) fn declare(url: &str, script: &mut Script) -> Result<Self> {
        let interrupt = Interrupt::default();
        let server =
            Server::new(url)?.on_note(|note| tell("note", note)).stop_on(interrupt.0.clone());
        Ok(Self { tables: Tables::declare(&server, script)?, server, interrupt })
    }

    pub(crate) fn interrupt(&self) -> Interrupt {
        self.interrupt.clone()
    }

    pub(crate) fn target(&self, schema: &str, settings: &DatabaseBuilder) -> Result<Target> {
        Ok(Target::open(&self.server, schema, settings)?)
    }

    /// Only a change feed follows the database.
    pub(crate) fn load(
        self,
        args: &JobArgs,
        settings: DatabaseBuilder,
        emit: Emit,
    ) -> Result<(Database, Run)> {
        let (database, follower) = match emit {
            Emit::Changes if args.create_publication => {
                self.tables.follow(settings, Publication::create(&args.publication))?
            }
            Emit::Changes => {
                self.tables.follow(settings, Publication::existing(&args.publication))?
            }
            _ => self.tables.snapshot(settings)?,
        };
        Ok((database, Run::new(emit).step_per_transaction().source("transaction", follower)))
    }
}

/// Says how far the target's tables are behind the views.
#[cfg(feature = "serve")]
pub(crate) fn lag_of(target: &Target) -> impl Fn() -> std::time::Duration + use<> {
    let backlog = target.backlog();
    move || backlog.age()
}

/// Runs with the target, if there is one, as a second sink.
pub(crate) fn run_into(
    target: Option<Target>,
    run: Run,
    database: &mut Database,
    sink: &mut dyn Sink,
) -> Result<()> {
    let Some(mut target) = target else { return Ok(run.on(database, sink)?) };
    let outcome = run.on(database, &mut WithTarget { sink, target: &mut target });
    // Even after a failure, the tables get the last good step.
    let written = target.finish();
    match outcome {
        // The target's own error has the better words.
        Err(cq_run::Error::Sink(_)) if written.is_err() => Ok(written?),
        Err(error) => Err(error.into()),
        Ok(()) => Ok(written?),
    }
}

struct WithTarget<'a> {
    sink: &'a mut dyn Sink,
    target: &'a mut Target,
}

impl Sink for WithTarget<'_> {
    fn row(&mut self, change: Change<'_>) -> io::Result<()> {
        self.target.row(change)?;
        self.sink.row(change)
    }

    fn count(&mut self, view: usize, count: u128) -> io::Result<()> {
        self.sink.count(view, count)
    }

    fn wanted_changes(&self, view: usize) -> u64 {
        self.target.wanted_changes(view).max(self.sink.wanted_changes(view))
    }

    fn reached(&mut self, progress: Progress<'_>) -> io::Result<()> {
        self.target.reached(progress)?;
        self.sink.reached(progress)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.sink.flush()
    }

    fn notice(&mut self, notice: Notice) {
        self.target.heed(&notice);
        self.sink.notice(notice);
    }
}
