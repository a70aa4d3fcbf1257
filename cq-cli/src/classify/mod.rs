//! `cq classify`.

mod json;
mod words;

use cq_classify::{Freeze, Redundancy, Verdict};
use cq_engine::{Column, Value};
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
    let queries = source.queries()?;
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
