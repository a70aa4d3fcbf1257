//! `cq run`. The loop is in `cq-run`.

mod output;
#[cfg(feature = "timely")]
mod processes;

use cq_engine::DatabaseBuilder;

use self::output::Outputs;
use crate::args::{Emit, RunArgs};
use crate::failure::{Failure, Result};
use crate::job::Job;
use crate::postgres;
use crate::query_text::Choice;

pub(crate) fn run(args: &RunArgs) -> Result<()> {
    let keeps_all = args.output_dir.is_some()
        || args.job.into.is_some() && args.view.is_none() && args.output.is_none();
    let choice = if keeps_all { Choice::All } else { Choice::One(args.view.as_deref()) };
    let emit = match args.emit {
        Emit::Result => cq_run::Emit::Result,
        Emit::Count => cq_run::Emit::Count,
        Emit::Changes => cq_run::Emit::Changes,
    };
    let is_alone = args.processes.is_none_or(|processes| processes == 1)
        && args.hostfile.is_none()
        && args.process == 0;
    if !is_alone && args.job.query.postgres.is_some() {
        return Err(Failure::usage("with --postgres, the views run in one process"));
    }
    let (job, settings) = Job::open(&args.job, choice, emit, args.output_dir.as_ref())?;
    job.check_files(&settings, args.process)?;
    if is_alone {
        in_one_process(args, job, settings)
    } else {
        among_processes(args, job, settings)
    }
}

fn in_one_process(args: &RunArgs, mut job: Job<'_>, mut settings: DatabaseBuilder) -> Result<()> {
    let mut outputs = Outputs::open(args, &settings.outline()?)?;
    // A table can wait until its view is mended, but a written feed can have no gap.
    if args.job.into.is_some() && args.emit == Emit::Changes && outputs.is_empty() {
        settings.keep_failures();
    }
    let target = job.target(&settings)?;
    let (mut database, run) = job.load(settings)?;
    postgres::run_into(target, run, &mut database, &mut outputs)?;
    job.report(outputs.finish()?, database.memory_used());
    // The process is about to end, which frees a large view far faster.
    std::mem::forget(database);
    Ok(())
}

#[cfg(feature = "timely")]
fn among_processes(args: &RunArgs, mut job: Job<'_>, mut settings: DatabaseBuilder) -> Result<()> {
    let peers = processes::connect(args, &mut settings)?;
    let outline = settings.outline()?;
    let mut outputs = Outputs::open(args, &outline)?;
    let mut inputs = job.inputs(&outline);
    let threads = std::num::NonZeroUsize::new(args.job.plan.workers.unwrap_or(1).into())
        .expect("the argument is at least 1");
    let mut workers = cq_run::Workers::among(peers, &settings, threads)?;
    job.setup.load(
        &outline,
        &mut inputs,
        |_| true,
        |table, rows| workers.add_rows(table, &rows),
    )?;
    let mut warnings = inputs.warnings();
    let mut announce =
        |plans: Vec<&cq_engine::Plan>| job.announce(&outline, std::mem::take(&mut warnings), plans);
    let bytes = match workers.run_announced(inputs.feed(job.options()), &mut outputs, &mut announce)
    {
        Err(cq_run::Error::Engine(error)) => return Err(job.setup.locate(error)),
        outcome => outcome?,
    };
    job.report(outputs.finish()?, bytes);
    Ok(())
}

#[cfg(not(feature = "timely"))]
fn among_processes(_: &RunArgs, _: Job<'_>, _: DatabaseBuilder) -> Result<()> {
    Err(Failure::usage("this build runs in one process only; install it with the timely feature"))
}
