//! Stands in for `postgres.rs` in a build without that feature.

use cq_engine::{Database, DatabaseBuilder};
use cq_run::{Emit, Run, Sink};
use cq_sql::Script;

use crate::args::JobArgs;
use crate::failure::{Failure, Result};
use crate::interrupt::Interrupt;

pub(crate) enum Postgres {}

pub(crate) enum Target {}

impl Postgres {
    pub(crate) fn declare(_: &str, _: &mut Script) -> Result<Self> {
        Err(Failure::usage(
            "this build has no PostgreSQL client; install it with the postgres feature",
        ))
    }

    pub(crate) fn interrupt(&self) -> Interrupt {
        match *self {}
    }

    pub(crate) fn target(&self, _: &str, _: &DatabaseBuilder) -> Result<Target> {
        match *self {}
    }

    pub(crate) fn load(self, _: &JobArgs, _: DatabaseBuilder, _: Emit) -> Result<(Database, Run)> {
        match self {}
    }
}

#[cfg(feature = "serve")]
pub(crate) fn lag_of(target: &Target) -> fn() -> std::time::Duration {
    match *target {}
}

pub(crate) fn run_into(
    _: Option<Target>,
    run: Run,
    database: &mut Database,
    sink: &mut dyn Sink,
) -> Result<()> {
    Ok(run.on(database, sink)?)
}
