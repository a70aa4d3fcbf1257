//! Splits the user's query in two: a *reading* per atom, which does all that concerns a single row, and
//! the *core query* over what the readings pass on, whose atoms list distinct variables and no more.

use std::collections::BTreeMap;

use cq_syntax::{Atom, AtomId, Comparison, Expr, Op, Query, RelationId, Term, VarId, unused_name};
use cq_value::{EvalError, Program, Type, Value};

use crate::define::aggregates::{Aggregates, Factor, Lane, counts_derivations};
use crate::define::canonical::{self, Description};
use crate::define::fallout::{Fallout, Fallouts, has_failure_to_carry};
use crate::define::schema::Schema;
use crate::define::settings::{Part, ViewSettings};
use crate::define::variables::{Occurrence, columns_of, compile, occurrences, variable_types};
use crate::error::Error;
use crate::planning::plan::Strategy;

#[derive(Clone, Debug)]
pub struct Shape {
    /// Its atoms are the user's, in their canonical order, and its variables keep their names.
    pub core: Query,
    /// Per atom of the core query, the user's atom.
    pub(crate) written: Vec<AtomId>,
    /// Per relation of the core query. Atoms with equal readings share one.
    pub readings: Vec<Reading>,
    pub(crate) aggregates: Aggregates,
    /// Per variable of the user's query.
    pub variable_types: Vec<Type>,
    /// Per atom of the user's, how it computes each of its variables from a row.
    pub(crate) programs: Vec<BTreeMap<VarId, Program>>,
}

/// What an atom takes from a row of its table. The inputs of its programs are that table's columns.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reading {
    /// The table that it reads.
    pub table: RelationId,
    /// It accepts the rows that pass all tests and then all filters.
    pub tests: Vec<Test>,
    /// The conditions that are no mere tests.
    pub filters: Vec<Program>,
    /// The value of each of the atom's variables.
    pub outputs: Vec<Program>,
    /// Per factor of the aggregates, its program if this atom computes it.
    pub factors: Vec<Option<Program>>,
    /// The aggregates' lanes, with this atom's factors alone.
    pub lanes: Vec<Lane>,
    /// How the result's expressions will read this row's undeclared cells. An insert on which one
    /// fails is refused at once, while the update can still be named.
    pub checks: Vec<Program>,
    /// How far a failure of each program reaches.
    pub fallouts: Fallouts,
}

/// A condition that needs nothing but a row's words.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Test {
    /// The column is not NULL.
    Present(usize),
    /// Two columns hold the same value.
    Equal(usize, usize),
    /// A column holds one given value.
    Constant {
        /// Its position in the table.
        column: usize,
        /// In the column's own type.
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

    /// Whether it selects rows by more than having a value to join on.
    pub fn has_condition(&self) -> bool {
        !self.filters.is_empty() || self.tests.iter().any(|test| !matches!(test, Test::Present(_)))
    }

    /// Whether it accepts every row that the other does.
    pub fn subsumes(&self, other: &Self) -> bool {
        self.tests.iter().all(|test| other.tests.contains(test))
            && self.filters.iter().all(|filter| other.filters.contains(filter))
    }
}

impl Shape {
    /// `schemas` has one for each relation of the query.
    pub(crate) fn new(
        view: &ViewSettings,
        schemas: &[&Schema],
        strategy: Strategy,
    ) -> Result<Self, Error> {
        let query = &view.query;
        let variable_types = variable_types(query, schemas)?;
        // Under a given order no variable is left out of the core query, so that the order is one of that too.
        let uses = Uses::new(
            query,
            &variable_types,
            view.order.is_some(),
            carries_failures(view, strategy),
        );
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
        let marks_rows = atoms.iter().any(|bound| bound.reading.fallouts.contains(Fallout::Row));
        let aggregates = Aggregates::new(query, &written, marks_rows, |factor| {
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
            let existential = atom.is_existential() && counts_derivations(query);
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

/// Whether a view's failures go along with their rows, rather than [spoiling the view](Fallout::View) at once.
fn carries_failures(view: &ViewSettings, strategy: Strategy) -> bool {
    let Some(select) = view.query.select() else { return false };
    let all_rows_reach_the_user = !matches!(view.part, Part::Inner)
        && view.query.atoms().len() == 1
        && select.having.is_none()
        && !select.is_limited();
    // Transition systems have no counts in which to mark a row.
    !all_rows_reach_the_user && strategy != Strategy::Expo
}

/// What all atoms need to know about the variables.
struct Uses<'a> {
    query: &'a Query,
    /// Per variable: in how many atoms it is, whether the core query has it, and its type.
    atoms: Vec<usize>,
    kept: Vec<bool>,
    types: &'a [Type],
    carries_failures: bool,
}

struct BoundAtom {
    reading: Reading,
    /// The variables of the reading's outputs.
    variables: Vec<VarId>,
    programs: BTreeMap<VarId, Program>,
    /// How many filters, at the end, are the query's conditions. The others serve joins.
    conditions: usize,
    carries_failures: bool,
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
        let fallout = |factor: &Option<Program>| match factor {
            Some(program) if self.carries_failures && has_failure_to_carry(program, schema) => {
                Fallout::Value
            }
            _ => Fallout::View,
        };
        self.reading.fallouts.factors = factors.iter().map(fallout).collect();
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
    fn new(query: &'a Query, types: &'a [Type], keep_all: bool, carries_failures: bool) -> Self {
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
        Self {
            query,
            kept: query.variables().map(is_kept).collect(),
            atoms,
            types,
            carries_failures,
        }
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
        let mut joined_variables = Vec::new();
        let mut programs = BTreeMap::<VarId, Program>::new();
        for Occurrence { variable, program } in &found {
            let joined = self.atoms[variable.index()] > 1
                || found.iter().filter(|other| other.variable == *variable).count() > 1;
            if joined {
                joined_variables.push(*variable);
            }
            let program = match program.clone() {
                program if joined => program.joined_as(self.types[variable.index()]),
                // What only an aggregate or a condition reads may tell minus zero from zero.
                program if program.ty().is_float() && !self.query.head().contains(variable) => {
                    Ok(program)
                }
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
                // A test of words would take a failure for a value.
                (Some(first), Some(column))
                    if !schema.fallible.contains(&first) && !schema.fallible.contains(&column) =>
                {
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
        if let Some(column) = schema.mark_column {
            // It holds where there is no mark, and passes the failure on where there is one.
            filters.push(
                Program::call(Op::IsNull, vec![Program::input(column, Type::Text)])
                    .map_err(invalid)?,
            );
        }
        let conditions = filters.len() - for_joins;

        // A semi-join gives nothing to a count.
        let carries_failures =
            self.carries_failures && !(atom.is_existential() && counts_derivations(self.query));
        let is_carried =
            |program: &Program| carries_failures && has_failure_to_carry(program, schema);
        let of_filter = |(position, filter): (usize, &Program)| {
            if position >= for_joins && is_carried(filter) { Fallout::Row } else { Fallout::View }
        };
        let of_output = |variable: &VarId| {
            if joined_variables.contains(variable) || !is_carried(&programs[variable]) {
                Fallout::View
            } else if grouped {
                Fallout::Row
            } else {
                Fallout::Value
            }
        };
        let fallouts = Fallouts {
            filters: filters.iter().enumerate().map(of_filter).collect(),
            outputs: variables.iter().map(of_output).collect(),
            factors: Vec::new(),
        };

        let reading = Reading {
            table: schema.id,
            tests,
            filters,
            outputs: variables.iter().map(|variable| programs[variable].clone()).collect(),
            lanes: Vec::new(),
            factors: Vec::new(),
            checks: Vec::new(),
            fallouts,
        };
        Ok(BoundAtom { reading, variables, programs, conditions, carries_failures })
    }
}
