//! `cq classify`.

mod json;
mod words;

use cq_classify::{Freeze, Redundancy, Verdict};
use cq_engine::{Column, Plan, Value, View};
use cq_io::{Format, Writer};
use cq_syntax::{Query, VarId};
use cq_vo::{EdgeCover, Hypergraph, Width};

use crate::args::ClassifyArgs;
use crate::failure::Result;
use crate::setup::Files;
use crate::sink;
use crate::source::Source;

/// All that is known of one query.
pub(crate) struct Report<'a> {
    query: &'a Query,
    /// What `run` would do, knowing nothing of the data.
    plan: Option<Plan>,
    verdict: Verdict,
    width: Option<Width>,
    freeze: Freeze,
    redundancy: Option<Redundancy>,
    /// The least cover of the static sub-query.
    static_cover: Option<EdgeCover>,
}

pub(crate) fn run(args: &ClassifyArgs) -> Result<()> {
    let mut source = Source::read(&args.query)?;
    Files::new(&args.data).declare(&mut source, &mut |tables| Ok(vec![None; tables.len()]))?;
    let queries: Vec<Query> = source.queries()?.into_iter().map(as_maintained).collect();
    let reports: Vec<Report<'_>> = queries.iter().map(Report::new).collect();
    match &reports[..] {
        _ if args.json => sink::print(
            None,
            &reports.iter().map(|report| format!("{}\n", report.json())).collect::<String>(),
        ),
        [report] => sink::print(None, &report.words()),
        _ => table(&reports),
    }
}

/// The query whose class is that of keeping this one.
///
/// Rows that are counted must be told apart from those of a sub-query, which only exist. So their
/// variables stand above the sub-query's as free ones would, and that can make the query harder.
fn as_maintained(query: Query) -> Query {
    let counts =
        query.select().is_some_and(|select| select.duplicates || !select.aggregates.is_empty());
    if !counts || query.atoms().all(|(_, atom)| !atom.is_existential()) {
        return query;
    }
    let outer = query.atoms().filter(|(_, atom)| !atom.is_existential());
    let counted = query.with_free(outer.flat_map(|(_, atom)| atom.variables()));
    let hardness = |query: &Query| {
        (
            cq_classify::classify(query).class,
            cq_vo::preprocessing_width(query).map(|width| width.value),
        )
    };
    if hardness(&counted) > hardness(&query) { counted } else { query }
}

fn table(reports: &[Report<'_>]) -> Result<()> {
    let columns = ["name", "class", "width", "outlook", "make static", "query"].map(Column::from);
    let mut writer = Writer::new(std::io::stdout(), Format::Table, columns.into());
    for report in reports {
        let width = report
            .width
            .as_ref()
            .map(|width| format!("{}{}", if width.exact { "" } else { "<= " }, width.value));
        let (query, verdict) = (report.query, &report.verdict);
        let sets = report
            .freeze_sets()
            .iter()
            .take(4)
            .map(|set| set.join(","))
            .collect::<Vec<_>>()
            .join(" or ");
        let cells = [
            Some(query.name().to_owned()),
            Some(verdict.class.to_string()),
            width,
            verdict.outlook.map(|outlook| outlook.to_string()),
            Some(sets),
            Some(query.to_string()),
        ];
        writer.write_row(cells.map(Value::from))?;
    }
    Ok(writer.flush()?)
}

impl<'a> Report<'a> {
    fn new(query: &'a Query) -> Self {
        let fixed = Hypergraph::new(query).static_sub_query();
        Self {
            query,
            plan: View::builder(query).plan().ok(),
            verdict: cq_classify::classify(query),
            width: cq_vo::preprocessing_width(query),
            freeze: cq_classify::freeze(query),
            redundancy: cq_classify::redundancy(query),
            static_cover: cq_vo::edge_cover(&fixed, fixed.variables()),
        }
    }

    fn names(&self, variables: impl IntoIterator<Item = VarId>) -> Vec<&'a str> {
        variables.into_iter().map(|variable| self.query.variable_name(variable)).collect()
    }

    fn freeze_sets(&self) -> Vec<Vec<&'a str>> {
        self.freeze
            .sets
            .iter()
            .map(|set| set.iter().map(|&relation| self.query.relation(relation).name()).collect())
            .collect()
    }
}
