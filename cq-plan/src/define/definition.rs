//! A view, compiled against the columns of its tables.

use cq_syntax::{AtomId, Mark, Query, RelationId};
use cq_value::{Program, Type};
use cq_viewtree::Measures;

use crate::define::aggregates::{Extremum, Lane, LaneKind};
use crate::define::fallout::{Fallout, Fallouts, OnFailure};
use crate::define::output::{Consumer, Output, head_variables};
use crate::define::schema::Schema;
use crate::define::settings::{Part, Settings, ViewSettings};
use crate::define::shape::{Reading, Shape};
use crate::error::Error;

/// The name of a combiner's one table.
pub const PARTIAL_ROWS: &str = "partial";

/// A stage: how it reads its tables, joins them, and makes its rows.
#[derive(Clone, Debug)]
pub struct Definition {
    /// The query that is planned.
    pub query: Query,
    /// The join, and what each atom takes from its table.
    pub shape: Shape,
    /// The result rows, given the join's tuples.
    pub output: Output,
    /// What its view tree must keep for each tuple.
    pub measures: Measures,
    /// The lanes of extrema, in terms of the factors that the readings have.
    pub extrema: Vec<Extremum>,
}

impl Definition {
    pub(crate) fn new(
        view: &ViewSettings,
        schemas: &[Schema],
        settings: &Settings,
    ) -> Result<Self, Error> {
        let query = &view.query;
        let own: Vec<&Schema> = view.tables.iter().map(|table| &schemas[table.index()]).collect();
        let mut shape = Shape::new(view, &own, settings.strategy)?;
        let output = Output::new(query, &shape)?;
        let refuses = settings.on_failure == OnFailure::Refuse;
        for atom in (0..query.atoms().len()).map(AtomId::new).filter(|_| refuses) {
            let checks = output.checks(query, &shape, shape.written[atom.index()]);
            shape.readings[shape.core.atom(atom).relation().index()].checks.extend(checks);
        }
        let measures = Measures {
            duplicates: output.select.duplicates,
            counted: settings.maintains_count && !matches!(view.part, Part::Inner),
            ..shape.aggregates.measures()
        };
        Ok(Self {
            query: query.clone(),
            extrema: shape.aggregates.extrema.clone(),
            shape,
            output,
            measures,
        })
    }

    /// The same view, listing each tuple with its annotation for a combiner.
    pub(crate) fn into_partial(self) -> Result<Self, Error> {
        Ok(Self { output: Output::partial(&self.query, &self.shape)?, ..self })
    }

    /// The same view, listing rows for a derived table.
    pub(crate) fn into_inner(mut self) -> Self {
        self.output.consumer = Consumer::DerivedTable;
        self
    }

    /// As [`Program::integer_divisions`]. A reading counts for each atom that shares it.
    pub fn integer_divisions(&self) -> usize {
        let readings =
            self.shape.core.atoms().map(|(_, atom)| &self.shape.readings[atom.relation().index()]);
        let of_atoms = readings.flat_map(|reading| {
            reading.filters.iter().chain(&reading.outputs).chain(reading.factors.iter().flatten())
        });
        of_atoms
            .chain(&self.output.programs)
            .chain(&self.output.having)
            .map(Program::integer_divisions)
            .sum()
    }

    /// The columns of the rows that its partial form lists.
    pub fn partial_width(&self) -> usize {
        head_variables(&self.query).len() + self.measures.sums + self.measures.extrema
    }

    /// The view that takes such rows as the weighted rows of one atom. Its tree adds them up, and it
    /// makes result rows from the sums just as this view would.
    pub(crate) fn into_combiner(self) -> Result<Self, Error> {
        let Self { query, shape, measures, .. } = self;
        let head = head_variables(&query);
        let names = || head.iter().map(|&variable| query.variable_name(variable));
        let core =
            Query::builder(query.name()).head(names()).atom(Mark::Dynamic, PARTIAL_ROWS, names());
        let core = core.build().expect("the names are distinct");

        // The rows come as plain values, so each column is converted back to its type.
        let column = |position: usize, ty: Type| {
            let cell = Program::input(position, Type::Cell);
            match ty {
                Type::Number if position >= head.len() => cell.number(),
                _ if ty.declared().is_some() => cell.equivalent_in(ty),
                _ => Ok(cell),
            }
        };
        let head_types = head.iter().map(|variable| shape.variable_types[variable.index()]);
        let types = head_types
            .chain(vec![Type::Cell; measures.sums])
            .chain(shape.aggregates.extremum_types());
        let outputs: Result<Vec<Program>, _> =
            types.enumerate().map(|(position, ty)| column(position, ty)).collect();
        let mut outputs = outputs.expect("a cell converts to any type");
        let fallouts = Fallouts {
            filters: Vec::new(),
            outputs: vec![Fallout::View; head.len()],
            factors: vec![Fallout::View; outputs.len() - head.len()],
        };
        let reading = Reading {
            table: RelationId::new(0),
            tests: Vec::new(),
            filters: Vec::new(),
            factors: outputs.split_off(head.len()).into_iter().map(Some).collect(),
            outputs,
            lanes: (0..measures.sums)
                .map(|lane| Lane {
                    kind: LaneKind::Multiple,
                    factors: vec![lane],
                    guards: Vec::new(),
                })
                .collect(),
            checks: Vec::new(),
            fallouts,
        };
        let extrema = shape
            .aggregates
            .extrema
            .iter()
            .zip(measures.sums..)
            .map(|(extremum, factor)| Extremum { factor, ..*extremum });
        let extrema = extrema.collect();
        let written = vec![AtomId::new(0)];
        let shape = Shape { core: core.clone(), written, readings: vec![reading], ..shape };
        Ok(Self { query: core, output: Output::new(&query, &shape)?, shape, measures, extrema })
    }
}
