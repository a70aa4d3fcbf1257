//! The paper's verdict on a query, with its evidence and its remedies.

mod json;
mod words;

use std::{fmt, io};

use cq_classify::{Class, Freeze, Key, Redundancy, Verdict};
use cq_engine::{Advice, Column, DatabaseBuilder, Outline, Value};
use cq_io::{Format, Writer};
use cq_syntax::{Query, VarId};
use cq_vo::{EdgeCover, Hypergraph, Width};

use crate::error::Error;
use crate::forecast::as_maintained;
use crate::pictures;

/// What `cq classify` says of a query.
#[derive(Debug)]
pub struct Classification {
    query: Query,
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
#[derive(Debug)]
struct Closed {
    query: Query,
    class: Class,
    width: Option<Width>,
}

impl Classification {
    /// Judges a query as it is written.
    pub fn new(query: &Query) -> Self {
        let query = as_maintained(query.clone());
        let fixed = Hypergraph::new(&query).static_sub_query();
        Self {
            advice: None,
            closed: None,
            verdict: cq_classify::classify(&query),
            width: cq_vo::preprocessing_width(&query),
            freeze: cq_classify::freeze(&query),
            redundancy: cq_classify::redundancy(&query),
            static_cover: cq_vo::edge_cover(&fixed, fixed.variables()),
            query,
        }
    }

    /// Adds what the keys and the rows of a builder do for the query, which must be its first view.
    pub fn plan(&mut self, views: DatabaseBuilder) -> Result<(), Error> {
        self.close(&views.outline()?)?;
        self.advice = views.advice()?.into_iter().next();
        Ok(())
    }

    /// Adds a plan that was made elsewhere.
    pub fn set_advice(&mut self, advice: Advice) {
        self.advice = Some(advice);
    }

    /// The line that `cq classify --json` writes.
    pub fn json(&self) -> String {
        self.json_value().to_string()
    }

    /// The hypergraph, with the path that keeps the query from being well-behaved.
    pub fn svg(&self) -> Result<String, Error> {
        pictures::check_size(&self.query, None)?;
        Ok(cq_draw::svg(
            &[pictures::hypergraph(&self.query, self.verdict.unsafe_path.clone())],
            pictures::LEGEND,
        ))
    }

    /// Closes the query under the keys of the outline's tables, if they have any.
    pub fn close(&mut self, outline: &Outline) -> Result<(), Error> {
        let mut keys = Vec::new();
        let tables = outline.views.iter().take(1).flat_map(|view| &view.tables);
        for ((id, relation), table) in self.query.relations().zip(tables) {
            if self.query.atoms_of(id).next().is_none() {
                continue;
            }
            let table = &outline.tables[table.index()];
            // A rule knows no names for the columns that it lists by position.
            let by_name = self.query.atoms_of(id).all(|(_, atom)| atom.columns().is_some());
            let name = |&column: &usize| {
                if by_name {
                    table.columns[column].name().to_owned()
                } else {
                    (column + 1).to_string()
                }
            };
            keys.extend(
                table.keys.iter().map(|key| Key::new(relation.name(), key.iter().map(name))),
            );
        }
        if !keys.is_empty() {
            let query = cq_classify::close(&self.query, &keys)?;
            let class = cq_classify::classify(&query).class;
            self.closed = Some(Closed { class, width: cq_vo::preprocessing_width(&query), query });
        }
        Ok(())
    }

    fn names(&self, variables: impl IntoIterator<Item = VarId>) -> Vec<&str> {
        variables.into_iter().map(|variable| self.query.variable_name(variable)).collect()
    }

    fn freeze_sets(&self) -> Vec<Vec<&str>> {
        self.freeze
            .sets
            .iter()
            .map(|set| set.iter().map(|&relation| self.query.relation(relation).name()).collect())
            .collect()
    }
}

impl fmt::Display for Classification {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.words())
    }
}

/// A table with a row for each.
pub fn overview(reports: &[Classification], out: impl io::Write) -> io::Result<()> {
    let has_keys = reports.iter().any(|report| report.closed.is_some());
    let columns = ["name", "class", "width", "outlook", "make static", "query"].into_iter();
    let columns = columns.chain(has_keys.then_some("class with keys")).map(Column::from);
    let mut writer = Writer::new(out, Format::Table, columns.collect());
    for report in reports {
        let width = report
            .width
            .as_ref()
            .map(|width| format!("{}{}", if width.exact { "" } else { "<= " }, width.value));
        let query = &report.query;
        let verdict = &report.verdict;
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
    writer.flush()
}
