//! `cq explain`.

use cq_engine::Mark;
use cq_report::Explanation;

use crate::args::{ExplainArgs, PlanFormat, Strategy, format_for};
use crate::failure::{Result, tell};
use crate::query_text::{Choice, QueryText};
use crate::setup::Files;
use crate::{destination, forecast, memory};

pub(crate) fn run(args: &ExplainArgs) -> Result<()> {
    let explanation = explain(args)?;
    let text = match format_for(args.format, args.output.as_deref()).unwrap_or(PlanFormat::Text) {
        PlanFormat::Text => explanation.to_string(),
        PlanFormat::Json => explanation.json(),
        PlanFormat::Dot => explanation.dot(),
        PlanFormat::Svg => explanation.svg()?,
        PlanFormat::Tikz => explanation.tikz()?,
        PlanFormat::Html => explanation.html()?,
    };
    destination::print(args.output.as_deref(), &text)
}

fn explain(args: &ExplainArgs) -> Result<Explanation> {
    let memory_limit = memory::guard(args.plan.memory_limit);
    let text = QueryText::read(&args.query)?.choose(Choice::One(args.view.as_deref()))?;
    let mut setup =
        Files::new(&args.data, &text).setup(text, &mut |tables| Ok(vec![None; tables.len()]))?;
    let mut builder = setup.settings(&args.plan, memory_limit)?;
    let outline = builder.outline().map_err(|error| setup.locate(error))?;
    let query = outline.views[0].query.clone();
    for (table, info) in setup.read_tables(&outline) {
        if args.data.data.is_some() && info.mark == Mark::Static && table.reader.is_none() {
            tell(
                "note",
                format!(
                    "the static relation {} has no file, so the plan knows nothing of its keys",
                    info.name
                ),
            );
        }
    }
    if args.plan.strategy != Strategy::Expo {
        return Ok(Explanation::advised(query, forecast::from_files(&mut setup, builder)?));
    }
    // Transition systems are shown with their current state, so they are built.
    forecast::load(&mut setup, &outline, &mut builder, |_| true)?;
    let database = builder.build().map_err(|error| setup.locate(error))?;
    Ok(Explanation::of(database.view(query.name())?))
}
