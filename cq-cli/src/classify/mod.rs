//! `cq classify`.

mod json;
mod words;

use cq_classify::{Class, Freeze, Key, Redundancy, Verdict};
use cq_engine::internal::{Advice, BuilderParts, Outline};
use cq_engine::{Column, Value};
use cq_io::{Format, Writer};
use cq_syntax::{Query, VarId};
use cq_vo::{EdgeCover, Hypergraph, Width};

use crate::args::ClassifyArgs;
use crate::failure::{Result, tell};
use crate::setup::Files;
use crate::source::Source;
use crate::{forecast, memory, sink};

/// All that is known of one query.
pub(crate) struct Report<'a> {
    query: &'a Query,
    /// What `run` would do. For a rule, that is without looking at the data.
    advice: Option<Advice>,
    /// If some table has a key.
    closed: Option<Closed>,
    verdict: Verdict,
    width: Option<Width>,
    freeze: Freeze,
    redundancy: Option<Redundancy>,
    /// The least cover of the static sub-query.
    static_cover: Option<EdgeCover>,
}

/// A query closed under its keys.
struct Closed {
    query: Query,
    class: Class,
    width: Option<Width>,
}

pub(crate) fn run(args: &ClassifyArgs) -> Result<()> {
    let mut source = Source::read(&args.query)?;
    let mut files = Files::new(&args.data, &source);
    files.declare(&mut source, &mut |tables| Ok(vec![None; tables.len()]))?;
    let written = source.queries()?;
    for (name, _) in &args.data.key {
        if written.iter().all(|query| query.find_relation(name).is_err()) {
            tell("warning", format!("--key: no query reads {name}"));
        }
    }
    let judged: Vec<Query> = written.iter().cloned().map(as_maintained).collect();
    let mut reports: Vec<Report<'_>> = judged.iter().map(Report::new).collect();
    let memory_limit = memory::guard(None);
    for (report, query) in reports.iter_mut().zip(&written) {
        // The paper's verdict needs no tables, and is given whatever is wrong with them.
        let outcome = files.setup_alone(&source, query).and_then(|mut setup| {
            let builder = setup.builder().memory_limit(memory_limit);
            report.close(&builder.outline().map_err(|error| setup.locate(error))?)?;
            report.advice = Some(match source.is_sql {
                _ if judged.len() > 1 && !args.json => return Ok(()),
                true => forecast::from_files(&mut setup, builder)?,
                false => builder.advice()?.remove(0),
            });
            setup.progress.finish();
            Ok(())
        });
        match outcome {
            // Without the keys that were asked for, it would be the verdict on something else.
            Err(failure) if !args.data.key.is_empty() => return Err(failure),
            Err(failure) => {
                tell("warning", format!("{} cannot be planned: {failure}", query.name()))
            }
            Ok(()) => {}
        }
    }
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
pub(crate) fn as_maintained(query: Query) -> Query {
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
    let has_keys = reports.iter().any(|report| report.closed.is_some());
    let columns = ["name", "class", "width", "outlook", "make static", "query"].into_iter();
    let columns = columns.chain(has_keys.then_some("class with keys")).map(Column::from);
    let mut writer = Writer::new(std::io::stdout(), Format::Table, columns.collect());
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
        let closed = report.closed.as_ref().map(|closed| closed.class.to_string());
        writer.write_row(cells.into_iter().chain(has_keys.then_some(closed)).map(Value::from))?;
    }
    Ok(writer.flush()?)
}

impl<'a> Report<'a> {
    fn new(query: &'a Query) -> Self {
        let fixed = Hypergraph::new(query).static_sub_query();
        Self {
            query,
            advice: None,
            closed: None,
            verdict: cq_classify::classify(query),
            width: cq_vo::preprocessing_width(query),
            freeze: cq_classify::freeze(query),
            redundancy: cq_classify::redundancy(query),
            static_cover: cq_vo::edge_cover(&fixed, fixed.variables()),
        }
    }

    /// Closes the query under the keys of the outline's tables, if they have any.
    fn close(&mut self, outline: &Outline) -> Result<()> {
        let mut keys = Vec::new();
        for ((id, relation), table) in self.query.relations().zip(&outline.views[0].tables) {
            if self.query.atoms_of(id).next().is_none() {
                continue;
            }
            let table = &outline.tables[table.index()];
            // A rule knows no names for the columns that it lists by position.
            let by_name = self.query.atoms_of(id).all(|(_, atom)| atom.columns().is_some());
            let name = |&column: &usize| match by_name {
                true => table.columns[column].name().to_owned(),
                false => (column + 1).to_string(),
            };
            keys.extend(
                table.keys.iter().map(|key| Key::new(relation.name(), key.iter().map(name))),
            );
        }
        if !keys.is_empty() {
            let query = cq_classify::close(self.query, &keys)?;
            let class = cq_classify::classify(&query).class;
            self.closed = Some(Closed { class, width: cq_vo::preprocessing_width(&query), query });
        }
        Ok(())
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
