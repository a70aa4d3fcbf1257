//! `cq hardness`.

mod export;
mod measure;

use cq_lowerbound::{Embedding, Instance};

use crate::args::HardnessArgs;
use crate::failure::{Failure, Result};
use crate::source::Source;

/// The largest side of a matrix. Solving one takes its cube in time.
const MAX_SIZE: usize = 4096;

pub(crate) fn run(args: &HardnessArgs) -> Result<()> {
    let query = Source::read(&args.query)?.query()?;
    let embedding = Embedding::new(&query).map_err(|reason| {
        Failure::input(format!("there is no reduction for this query: {reason}"))
    })?;
    if args.size.get() > MAX_SIZE {
        return Err(Failure::limit(format!("--size has a fixed limit of {MAX_SIZE}")));
    }
    let memory_limit = crate::memory::guard(None);
    match &args.out {
        Some(directory) => export::write(
            &embedding,
            &Instance::random(embedding.problem(), args.size.get(), args.seed),
            args.seed,
            directory,
        ),
        None => measure::run(&embedding, args, memory_limit),
    }
}

fn values(row: &[cq_lowerbound::Cell]) -> impl Iterator<Item = cq_engine::Value> {
    row.iter().map(|cell| match cell {
        cq_lowerbound::Cell::Index(index) => (*index as i64).into(),
        cq_lowerbound::Cell::Constant(text) => text.into(),
    })
}
