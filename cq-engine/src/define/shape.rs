//! Splits the user's query in two: a *reading* per atom, which does all that concerns a single row, and
//! the *core query* over what the readings pass on, whose atoms list distinct variables and no more.

use std::collections::BTreeMap;

use cq_syntax::{Atom, AtomId, Comparison, Expr, Op, Query, RelationId, Term, VarId, unused_name};
use cq_value::{EvalError, Program, Type, Value};

use crate::define::aggregates::{Aggregates, Factor, Lane};
use crate::define::canonical::{self, Description};
use crate::define::schema::Schema;
use crate::define::variables::{Occurrence, columns_of, compile, occurrences, variable_types};
use crate::error::Error;

#[derive(Clone, Debug)]
pub(crate) struct Shape {
    /// Its atoms are the user's, in their [`canonical`] order, and its variables keep their names.
    pub(crate) core: Query,
    /// Per atom of the core query, the user's atom.
    pub(crate) written: Vec<AtomId>,
    /// Per relation of the core query. Atoms with equal readings share one.
    pub(crate) readings: Vec<Reading>,
    pub(crate) aggregates: Aggregates,
    /// Per variable of the user's query.
    pub(crate) variable_types: Vec<Type>,
    /// Per atom of the user's, how it computes each of its variables from a row.
    pub(crate) programs: Vec<BTreeMap<VarId, Program>>,
}

/// What an atom takes from a row of its table. The inputs of its programs are that table's columns.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Reading {
    pub(crate) table: RelationId,
    /// It accepts the rows that pass all tests and then all filters.
    pub(crate) tests: Vec<Test>,
    pub(crate) filters: Vec<Program>,
    pub(crate) outputs: Vec<Program>,
    /// Per factor of the aggregates, its program if this atom computes it.
    pub(crate) factors: Vec<Option<Program>>,
    /// The aggregates' lanes, with this atom's factors alone.
    pub(crate) lanes: Vec<Lane>,
    /// What the result's expressions will compute from this row alone. An insert on which one
    /// fails is refused at once, while the update can still be named.
    pub(crate) checks: Vec<Program>,
}

/// A condition that needs nothing but a row's words.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Test {
    /// The column is not NULL.
    Present(usize),
    Equal(usize, usize),
    Constant {
        column: usize,
        value: Value,
    },
}

impl Reading {
    /// The columns that it reads, with repeats.
    pub(crate) fn columns(&self) -> impl Iterator<Item = usize> {
        let tested = self.tests.iter().flat_map(|test| match *test {
            Test::Present(column) | Test::Constant { column, .. } => [column; 2],
            Test::Equal(a, b) => [a, b],
        });
        let programs = self
            .filters
            .iter()
            .chain(&self.outputs)
            .chain(self.factors.iter().flatten())
            .chain(&self.checks);
        tested.chain(programs.flat_map(Program::inputs))
    }

    /// Whether it accepts every row that the other does.
    pub(crate) fn subsumes(&self, other: &Self) -> bool {
        self.tests.iter().all(|test| other.tests.contains(test))
            && self.filters.iter().all(|filter| other.filters.contains(filter))
    }
}

impl Shape {
    /// `schemas` has one for each relation of the query. With `keep_all`, no variable is left out of
    /// the core query, so that an order of the user's query is one of that too.
    pub(crate) fn new(query: &Query, schemas: &[&Schema], keep_all: bool) -> Result<Self, Error> {
        let variable_types = variable_types(query, schemas)?;
        let uses = Uses::new(query, &variable_types, keep_all);
        let bind = |(id, atom): (AtomId, &Atom)| {
            let schema = schemas[atom.relation().index()];
            uses.bind(id, schema).map_err(|error| error.in_table(schema.id))
        };
        let mut atoms: Vec<BoundAtom> = query.atoms().map(bind).collect::<Result<_, _>>()?;
        let descriptions = query.atoms().zip(&atoms).map(|((_, atom), bound)| {
            bound.describe(query, atom, schemas[atom.relation().index()])
        });
        let written = canonical::order(&Vec::from_iter(descriptions));

        // A factor that has no type is refused when its atom takes it.
        let aggregates = Aggregates::new(query, &written, |factor| {
            let schema = schemas[query.atom(factor.home).relation().index()];
            atoms[factor.home.index()]
                .factor(factor, schema)
                .map_or(Type::Null, |program| program.ty())
        });
        for ((id, atom), bound) in query.atoms().zip(&mut atoms) {
            let schema = schemas[atom.relation().index()];
            bound.take_part(id, &aggregates, schema).map_err(|error| error.in_table(schema.id))?;
        }

        let mut readings = Vec::<Reading>::new();
        let mut names = Vec::<String>::new();
        let head = query.head().iter().map(|&variable| query.variable_name(variable));
        let mut core = Query::builder(query.name()).head(head);
        for &id in &written {
            let atom = query.atom(id);
            let bound = &atoms[id.index()];
            let schema = schemas[atom.relation().index()];
            let relation =
                readings.iter().position(|known| *known == bound.reading).unwrap_or_else(|| {
                    // The first reading of a table has its name, and any further one a name of no table.
                    let is_further = readings.iter().any(|known| known.table == schema.id);
                    let taken = |name: &str| {
                        is_further && schemas.iter().any(|other| other.name == name)
                            || names.iter().any(|other| other == name)
                    };
                    names.push(unused_name(&schema.name, taken));
                    readings.push(bound.reading.clone());
                    readings.len() - 1
                });
            let terms = bound.variables.iter().map(|&variable| query.variable_name(variable));
            // Where nothing is counted, a semi-join is a join like any other, and has as many orders.
            let existential = atom.is_existential() && aggregates.measures().sums > 0;
            core = core.atom(query.relation_of(id).mark(), &names[relation], terms);
            if existential {
                core = core.existential();
            }
        }
        Ok(Self {
            core: core.build().expect("the core of a well-formed query is well formed"),
            written,
            readings,
            aggregates,
            variable_types,
            programs: atoms.into_iter().map(|bound| bound.programs).collect(),
        })
    }
}

/// What all atoms need to know about the variables.
struct Uses<'a> {
    query: &'a Query,
    /// Per variable: in how many atoms it is, whether the core query has it, and its type.
    atoms: Vec<usize>,
    kept: Vec<bool>,
    types: &'a [Type],
}

struct BoundAtom {
    reading: Reading,
    /// The variables of the reading's outputs.
    variables: Vec<VarId>,
    programs: BTreeMap<VarId, Program>,
    /// How many filters, at the end, are the query's conditions. The others serve joins.
    conditions: usize,
}

impl BoundAtom {
    fn factor(&self, factor: &Factor, schema: &Schema) -> Result<Program, Error> {
        let program = compile(&factor.expr, &self.programs, schema)?;
        if factor.is_summed {
            program.number().map_err(|cause| schema.invalid(cause))
        } else {
            Ok(program)
        }
    }

    /// Gives the reading the factors that this atom computes.
    fn take_part(
        &mut self,
        id: AtomId,
        aggregates: &Aggregates,
        schema: &Schema,
    ) -> Result<(), Error> {
        let mut factors: Vec<Option<Program>> = Vec::new();
        for factor in &aggregates.factors {
            factors.push((factor.home == id).then(|| self.factor(factor, schema)).transpose()?);
        }
        let own = |all: &[usize]| {
            all.iter().copied().filter(|&factor| factors[factor].is_some()).collect()
        };
        let own_part = |lane: &Lane| Lane {
            factors: own(&lane.factors),
            guards: own(&lane.guards),
            kind: lane.kind,
        };
        self.reading.lanes = aggregates.lanes.iter().map(own_part).collect();
        self.reading.factors = factors;
        Ok(())
    }

    fn describe(&self, query: &Query, atom: &Atom, schema: &Schema) -> Description {
        let Reading { tests, filters, outputs, .. } = &self.reading;
        // Which side of a join is converted depends on the order of the tables.
        let selections = tests.iter().filter(|test| matches!(test, Test::Constant { .. }));
        let conditions = filters.iter().rev().take(self.conditions);
        let mut conditions: Vec<String> = conditions.map(|filter| format!("{filter:?}")).collect();
        conditions.sort();
        let columns = outputs
            .iter()
            .zip(&self.variables)
            .map(|(output, variable)| (output.inputs(), query.head().contains(variable)));
        let label = format!(
            "{} {:?}",
            schema.name,
            (
                atom.is_existential(),
                Vec::from_iter(columns),
                Vec::from_iter(selections),
                conditions
            )
        );
        Description { label, variables: self.variables.clone() }
    }
}

impl<'a> Uses<'a> {
    fn new(query: &'a Query, types: &'a [Type], keep_all: bool) -> Self {
        let holders = |variable: VarId| {
            query.atoms().filter(|(_, atom)| atom.variables().any(|own| own == variable)).count()
        };
        let atoms: Vec<usize> = query.variables().map(holders).collect();
        // A bound variable of one atom can go with the reading. One that a rule names for its own sake
        // stays, so that the plan shows the query as the paper would.
        let tested: Vec<&VarId> = query.conditions().iter().flat_map(Expr::variables).collect();
        let shown = |variable: VarId| {
            query.select().is_none()
                && !tested.contains(&&variable)
                && !query.variable_name(variable).starts_with('_')
        };
        let is_kept = |variable: VarId| {
            keep_all
                || atoms[variable.index()] > 1
                || query.head().contains(&variable)
                || shown(variable)
        };
        Self { query, kept: query.variables().map(is_kept).collect(), atoms, types }
    }

    fn bind(&self, id: AtomId, schema: &Schema) -> Result<BoundAtom, Error> {
        let atom = self.query.atom(id);
        let invalid = |cause: cq_value::Error| schema.invalid(cause);
        let mut tests = Vec::new();
        let mut filters = Vec::new();
        for (column, term) in columns_of(atom, schema)? {
            if let Term::Constant(literal) = term {
                let given = Value::from_literal(literal);
                let value =
                    schema.columns[column].ty().map_or(Ok(given.clone()), |ty| given.cast(ty));
                let value = value
                    .map_err(|cause| schema.blame(EvalError { input: Some(column), cause }))?;
                tests.push(Test::Constant { column, value });
            }
        }

        let found = occurrences(self.query, atom, schema)?;
        let grouped = self.query.select().is_some_and(|select| !select.duplicates);
        let mut variables = Vec::new();
        let mut programs = BTreeMap::<VarId, Program>::new();
        for Occurrence { variable, program } in &found {
            let joined = self.atoms[variable.index()] > 1
                || found.iter().filter(|other| other.variable == *variable).count() > 1;
            let program = match program.clone() {
                program if joined => program.joined_as(self.types[variable.index()]),
                program if grouped => program.grouped(),
                program => Ok(program),
            };
            let program = program.map_err(invalid)?;
            let first = programs.get(variable).unwrap_or(&program);
            // A value equals itself unless it is NULL, which joins nothing.
            match (first.as_input(), program.as_input()) {
                _ if !joined => {}
                _ if self.query.matches_null(*variable) => {
                    if *first != program {
                        filters.push(first.clone().is_same(program.clone()).map_err(invalid)?);
                    }
                }
                (Some(first), Some(column)) => {
                    tests.push(Test::Present(column));
                    if first != column {
                        tests.push(Test::Equal(first, column));
                    }
                }
                _ => {
                    let sides = vec![first.clone(), program.clone()];
                    filters
                        .push(Program::call(Op::Compare(Comparison::Eq), sides).map_err(invalid)?);
                }
            }
            if !programs.contains_key(variable) {
                programs.insert(*variable, program);
                if self.kept[variable.index()] {
                    variables.push(*variable);
                }
            }
        }
        variables.sort_by_key(|variable| programs[variable].inputs());
        let for_joins = filters.len();
        for condition in self.query.conditions().iter().filter(|condition| atom.covers(condition)) {
            filters.push(compile(condition, &programs, schema)?.condition().map_err(invalid)?);
        }
        let conditions = filters.len() - for_joins;

        let reading = Reading {
            table: schema.id,
            tests,
            filters,
            outputs: variables.iter().map(|variable| programs[variable].clone()).collect(),
            lanes: Vec::new(),
            factors: Vec::new(),
            checks: Vec::new(),
        };
        Ok(BoundAtom { reading, variables, programs, conditions })
    }
}
