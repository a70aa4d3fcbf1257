//! `cq explain`.

mod json;
mod pictures;
mod text;

use cq_engine::internal::{Advice, BuilderParts};
use cq_engine::{Mark, Plan, Query, Strategy, TransitionSystem, Value};

use crate::args::{ExplainArgs, PlanFormat, format_for};
use crate::failure::{Failure, Result, tell};
use crate::setup::Files;
use crate::source::{Choice, Source};
use crate::{forecast, memory, sink};

/// Transition systems are shown up to this many states each, and this many in all.
const MAX_STATES: usize = 64;
const MAX_SYSTEMS: usize = 4;
/// The layout of a larger picture would take too long.
const MAX_NODES: usize = 400;

/// All that is shown.
struct Explanation {
    query: Query,
    advice: Advice,
    /// Some of the transition systems, each with its block's number.
    systems: Vec<(usize, TransitionSystem)>,
    /// The variable, the partitioned atoms and the copied ones.
    sharding: Option<(Option<String>, Vec<String>, Vec<String>)>,
}

pub(crate) fn run(args: &ExplainArgs) -> Result<()> {
    let explanation = Explanation::new(args)?;
    let format = format_for(args.format, args.output.as_deref()).unwrap_or(PlanFormat::Text);
    let graphs = || {
        let (query, plan) = (&explanation.query, &explanation.advice.plan);
        if format != PlanFormat::Dot {
            check_size(query, plan).map_err(Failure::limit)?;
        }
        Ok::<_, Failure>(pictures::graphs(query, plan, &explanation.systems))
    };
    let text = match format {
        PlanFormat::Text => explanation.text(),
        PlanFormat::Json => format!("{:#}\n", explanation.json()),
        PlanFormat::Dot => cq_draw::dot(&graphs()?),
        PlanFormat::Svg => cq_draw::svg(&graphs()?, pictures::LEGEND),
        PlanFormat::Tikz => cq_draw::tikz(&graphs()?[1..]),
        PlanFormat::Html => pictures::page(&explanation.query, &graphs()?, &explanation.text()),
    };
    sink::print(args.output.as_deref(), &text)
}

fn check_size(query: &Query, plan: &Plan) -> std::result::Result<(), String> {
    if (query.variables().len() + query.atoms().len()).max(plan.views.len()) <= MAX_NODES {
        return Ok(());
    }
    Err(format!(
        "a picture may have {MAX_NODES} variables and atoms, and that limit is fixed; use --format dot or text"
    ))
}

/// A running view's plan, as SVG.
#[cfg(feature = "serve")]
pub(crate) fn picture(query: &Query, plan: &Plan) -> std::result::Result<String, String> {
    check_size(query, plan)?;
    Ok(cq_draw::svg(&pictures::graphs(query, plan, &[]), pictures::LEGEND))
}

impl Explanation {
    fn new(args: &ExplainArgs) -> Result<Self> {
        let memory_limit = memory::guard(args.plan.memory_limit);
        let source = Source::read(&args.query)?.choose(Choice::One(args.view.as_deref()))?;
        let mut setup = Files::new(&args.data, &source)
            .setup(source, &mut |tables| Ok(vec![None; tables.len()]))?;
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
        if args.plan.strategy != crate::args::Strategy::Expo {
            let advice = forecast::from_files(&mut setup, builder)?;
            return Ok(Self { sharding: sharding(&query), query, advice, systems: Vec::new() });
        }
        // Transition systems are shown with their current state, so they are built.
        forecast::load(&mut setup, &outline, &mut builder, |_| true)?;
        let database = builder.build().map_err(|error| setup.locate(error))?;
        let view = database.view(query.name())?;
        let plan = view.plan().clone();
        let small = plan.blocks.iter().enumerate().filter(|(_, facts)| 1 << **facts <= MAX_STATES);
        let systems = small
            .take(MAX_SYSTEMS)
            .filter_map(|(block, _)| Some((block, view.transition_system(block)?)))
            .collect();
        let advice = Advice { remedies: vec![Vec::new(); plan.updates.len()], plan };
        Ok(Self { sharding: sharding(&query), query, advice, systems })
    }

    fn is_expo(&self) -> bool {
        self.advice.plan.strategy == Strategy::Expo
    }

    fn states(&self) -> u64 {
        self.advice.plan.blocks.iter().map(|facts| 1 << facts).sum()
    }
}

#[cfg(feature = "timely")]
fn sharding(query: &Query) -> Option<(Option<String>, Vec<String>, Vec<String>)> {
    let sharding = cq_timely::Sharding::new(query);
    let atoms = |atoms: &[cq_syntax::AtomId]| {
        atoms.iter().map(|&atom| query.display_atom(atom).to_string()).collect()
    };
    Some((
        sharding.variable.map(|variable| query.variable_name(variable).to_owned()),
        atoms(&sharding.partitioned),
        atoms(&sharding.copied),
    ))
}

#[cfg(not(feature = "timely"))]
fn sharding(_: &Query) -> Option<(Option<String>, Vec<String>, Vec<String>)> {
    None
}

/// A cell that is `None` stands for any value.
fn tuple(cells: &[Option<Value>]) -> String {
    let cells = cells.iter().map(|cell| {
        cell.as_ref().map_or("*".into(), |value| {
            if value.is_null() { "NULL".into() } else { value.to_string() }
        })
    });
    format!("({})", cells.collect::<Vec<_>>().join(","))
}

fn fact(system: &TransitionSystem, fact: usize) -> String {
    format!("{}{}", system.facts[fact].0, tuple(&system.facts[fact].1))
}

/// A state's facts and its result rows.
fn state(system: &TransitionSystem, state: usize) -> (Vec<String>, Vec<String>) {
    let facts =
        (0..system.facts.len()).filter(|bit| state >> bit & 1 == 1).map(|bit| fact(system, bit));
    (facts.collect(), system.states[state].iter().map(|row| tuple(row)).collect())
}

/// A set in braces, cut short if it is long.
fn set(items: &[String]) -> String {
    let more = items
        .len()
        .checked_sub(9)
        .map(|more| format!(", and {} more", more + 1))
        .unwrap_or_default();
    format!("{{{}{more}}}", items[..items.len().min(8)].join(", "))
}
