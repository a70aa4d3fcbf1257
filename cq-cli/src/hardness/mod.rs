//! `cq hardness`.

mod export;

use cq_engine::Stop;
use cq_lowerbound::Instance;
use cq_report::{Experiment, Hardness, embed};

use crate::args::{CostFormat, HardnessArgs, format_for};
use crate::failure::{Result, tell};
use crate::query_text::QueryText;
use crate::{destination, memory};

pub(crate) fn run(args: &HardnessArgs) -> Result<()> {
    let query = QueryText::read(&args.query)?.query()?;
    let size = args.size;
    let seed = args.seed;
    let memory_limit = memory::guard(None);
    if let Some(directory) = &args.out {
        let embedding = embed(&query, size)?;
        return export::write(
            &embedding,
            &Instance::random(embedding.problem(), size.get(), seed),
            seed,
            directory,
        );
    }
    let hardness =
        Hardness::of(&query, &Experiment { size, seed, memory_limit, stop: Stop::default() })?;
    let text = match format_for(args.format, args.output.as_deref()).unwrap_or(CostFormat::Table) {
        CostFormat::Table => {
            return destination::print(args.output.as_deref(), &hardness.to_string());
        }
        CostFormat::Csv => hardness.csv(),
        CostFormat::Svg => hardness.svg(),
    };
    tell("note", hardness.checked());
    destination::print(args.output.as_deref(), &text)
}
