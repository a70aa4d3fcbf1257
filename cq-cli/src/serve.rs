//! `cq serve`.

use std::io;
use std::time::Duration;

use cq_engine::internal::BuilderParts;
use cq_run::{Change, Emit, Notice, Sink};

use crate::args::ServeArgs;
use crate::failure::{Failure, Result};
use crate::job::Job;
use crate::source::Choice;
use crate::{notices, postgres};

struct Notices {
    stats: bool,
}

impl Sink for Notices {
    fn row(&mut self, _: Change<'_>) -> io::Result<()> {
        Ok(())
    }

    fn follows(&self, _: usize) -> bool {
        false
    }

    fn notice(&mut self, notice: Notice) {
        notices::report(notice, self.stats);
    }
}

pub(crate) fn run(ServeArgs { job: args }: &ServeArgs) -> Result<()> {
    if args.plan.workers > 1 || args.plan.order.is_some() {
        return Err(Failure::usage(
            "cq serve keeps all views on one worker, and takes neither --workers nor --order",
        ));
    }
    let (mut job, settings) = Job::open(args, Choice::All, Emit::Changes, None)?;
    job.check_files(&settings.outline()?, 0)?;
    let interrupt = job.interrupt.get_or_insert_default().clone();
    let target = job.target(&settings)?;
    let (mut database, run) = job.load(settings)?;
    postgres::run_into(target, run, &mut database, &mut Notices { stats: args.stats })?;
    while !interrupt.has_come() {
        std::thread::sleep(Duration::from_millis(50));
    }
    std::mem::forget(database);
    Ok(())
}
