//! Splits the user's query in two: a feed per atom, which does all that concerns a single row, and
//! the *core query* over what the feeds pass on, whose atoms list distinct variables and no more.

use std::collections::BTreeMap;

use cq_storage::{Dictionary, Meter};
use cq_syntax::internal::{Expr, Op, unused_name};
use cq_syntax::{Atom, AtomId, Comparison, Query, RelationId, Term, VarId};
use cq_value::Value;
use cq_value::internal::{ExprType, Program, Slot, join_type};

use crate::aggregates::Aggregates;
use crate::builder::Settings;
use crate::feed::Feed;
use crate::relation::Schema;
use crate::{Error, ErrorKind};

#[derive(Clone, Debug)]
pub(crate) struct Shape {
    /// Its atoms are the user's, in the same order, and its variables keep their names.
    pub(crate) core: Query,

    pub(crate) aggregates: Aggregates,
    /// Per variable of the user's query, and per aggregate.
    pub(crate) variable_types: Vec<ExprType>,
    pub(crate) aggregate_types: Vec<ExprType>,
    /// Per atom, how it computes each of its variables from a row.
    pub(crate) programs: Vec<BTreeMap<VarId, Program>>,
}

/// What all atoms need to know about the variables.
struct Uses<'a> {
    query: &'a Query,
    aggregates: &'a Aggregates,
    /// Per variable: in how many atoms it is, and whether the core query has it.
    atoms: Vec<usize>,
    kept: Vec<bool>,
    types: &'a [ExprType],
}

/// A place where an atom gives a variable its value.
struct Occurrence {
    variable: VarId,
    program: Program,
}

/// The columns that an atom lists, in the order of its relation.
fn columns_of<'a>(atom: &'a Atom, schema: &Schema) -> Result<Vec<(usize, &'a Term)>, Error> {
    let mut terms: Vec<(usize, &Term)> = match atom.columns() {
        Some(names) => names
            .iter()
            .zip(atom.terms())
            .map(|(name, term)| Ok((schema.find(name)?, term)))
            .collect::<Result<_, Error>>()?,
        None => atom.terms().iter().enumerate().collect(),
    };
    terms.sort_by_key(|(column, _)| *column);
    Ok(terms)
}

/// Compiles an expression of one atom. A variable has the value of its first occurrence there.
fn compile(expr: &Expr, occurrences: &[Occurrence], schema: &Schema) -> Result<Program, Error> {
    let resolve = |slot: Slot| match slot {
        Slot::Variable(variable) => {
            let first = occurrences.iter().find(|known| known.variable == variable);
            first.expect("the atom covers the expression").program.clone()
        }
        Slot::Aggregate(_) => unreachable!("aggregates stand in outputs only"),
    };
    Program::compile(expr, &resolve).map_err(|cause| schema.invalid(cause))
}

fn occurrences(query: &Query, atom: &Atom, schema: &Schema) -> Result<Vec<Occurrence>, Error> {
    let mut found = Vec::new();
    for (column, term) in columns_of(atom, schema)? {
        let declared = &schema.columns[column];
        let variable = if let Term::Variable(variable) = term { Some(*variable) } else { None };
        if declared.is_generated()
            && !variable.is_some_and(|v| query.variable_name(v).starts_with('_'))
        {
            return Err(Error::unsupported(format!(
                "the column {} of {} is generated, which only SQL can compute; write the query in \
                 SQL, or declare a plain column",
                declared.name(),
                schema.name
            )));
        }
        let program = Program::input(column, ExprType::of_column(declared.ty()));
        found.extend(variable.map(|variable| Occurrence { variable, program }));
    }
    for (variable, expr) in atom.computed() {
        found.push(Occurrence { variable: *variable, program: compile(expr, &found, schema)? });
    }
    Ok(found)
}

/// The type of each variable, to which all its occurrences are converted.
pub(crate) fn variable_types(query: &Query, schemas: &[Schema]) -> Result<Vec<ExprType>, Error> {
    let (mut columns, mut computed) = (Vec::new(), Vec::new());
    for (_, atom) in query.atoms() {
        let mut found = occurrences(query, atom, &schemas[atom.relation().index()])
            .map_err(|error| error.in_table(atom.relation()))?;
        computed.extend(found.split_off(found.len() - atom.computed().len()));
        columns.extend(found);
    }
    // The columns come first, so that a variable has the type of a column that it names.
    let mut sides = vec![Vec::new(); query.variables().len()];
    for Occurrence { variable, program } in columns.into_iter().chain(computed) {
        sides[variable.index()].push(program);
    }
    let types = query.variables().zip(sides).map(|(variable, sides)| match &sides[..] {
        [only] => Ok(only.ty()),
        _ => join_type(&sides).map_err(|cause| {
            let place = format!("the join on {}", query.variable_name(variable));
            ErrorKind::Value { place, cause }.into()
        }),
    });
    types.collect()
}

impl Shape {
    /// The shape, and the feeds of each of the user's relations.
    pub(crate) fn new(
        settings: &Settings,
        schemas: &[Schema],
        dictionary: &mut Dictionary,
        meter: &mut Meter,
    ) -> Result<(Self, Vec<Vec<Feed>>), Error> {
        let query = &settings.query;
        let aggregates = Aggregates::new(query);
        let variable_types = variable_types(query, schemas)?;
        let uses = Uses::new(query, &aggregates, &variable_types, settings.order.is_some());
        let mut feeds: Vec<Vec<Feed>> = vec![Vec::new(); schemas.len()];
        let mut factor_types = vec![ExprType::Null; aggregates.factors.len()];
        let mut atom_programs = Vec::new();
        let mut names: Vec<String> = Vec::new();
        let mut builder = Query::builder(query.name())
            .head(query.head().iter().map(|&variable| query.variable_name(variable)));
        for (id, atom) in query.atoms() {
            let (schema, known) =
                (&schemas[atom.relation().index()], &mut feeds[atom.relation().index()]);
            let AtomShape { mut feed, variables, programs, factors } = uses
                .compile(id, schema, dictionary, meter)
                .map_err(|error| error.in_table(atom.relation()))?;
            atom_programs.push(programs);
            for (known, ty) in factor_types.iter_mut().zip(factors) {
                *known = ty.unwrap_or(*known);
            }
            feed.core = known
                .iter()
                .find(|other| **other == Feed { core: other.core, ..feed.clone() })
                .map_or(RelationId::new(names.len()), |other| other.core);
            if feed.core.index() == names.len() {
                let taken = |name: &str| {
                    !known.is_empty() && schemas.iter().any(|other| other.name == name)
                        || names.iter().any(|other| other == name)
                };
                names.push(unused_name(&schema.name, taken));
                known.push(feed.clone());
            }
            let terms = variables.iter().map(|&variable| query.variable_name(variable));
            // Where nothing is counted, a semi-join is a join like any other, and has as many orders.
            let existential = atom.is_existential() && aggregates.measures().sums > 0;
            builder = builder
                .atom(query.relation_of(id).mark(), &names[feed.core.index()], terms)
                .extend_atom(Vec::new(), existential);
        }
        let shape = Self {
            core: builder.build().expect("the core of a well-formed query is well formed"),
            aggregate_types: aggregates.types(&factor_types),
            aggregates,
            variable_types,
            programs: atom_programs,
        };
        Ok((shape, feeds))
    }
}

struct AtomShape {
    feed: Feed,
    /// The variables of the feed's outputs.
    variables: Vec<VarId>,
    programs: BTreeMap<VarId, Program>,
    /// The type of each factor that this atom computes.
    factors: Vec<Option<ExprType>>,
}

impl<'a> Uses<'a> {
    fn new(
        query: &'a Query,
        aggregates: &'a Aggregates,
        types: &'a [ExprType],
        keep_all: bool,
    ) -> Self {
        let atoms: Vec<usize> = query
            .variables()
            .map(|v| query.atoms().filter(|(_, atom)| atom.variables().any(|own| own == v)).count())
            .collect();
        // A bound variable of one atom can go with the feed. One that a rule names for its own sake
        // stays, so that the plan shows the query as the paper would.
        let tested: Vec<&VarId> = query.conditions().iter().flat_map(Expr::variables).collect();
        let shown = |v: VarId| {
            query.select().is_none()
                && !tested.contains(&&v)
                && !query.variable_name(v).starts_with('_')
        };
        let kept = query
            .variables()
            .map(|v| keep_all || atoms[v.index()] > 1 || query.head().contains(&v) || shown(v))
            .collect();
        Self { query, aggregates, atoms, kept, types }
    }

    fn compile(
        &self,
        id: AtomId,
        schema: &Schema,
        dictionary: &mut Dictionary,
        meter: &mut Meter,
    ) -> Result<AtomShape, Error> {
        let atom = self.query.atom(id);
        let invalid = |cause: cq_value::Error| schema.invalid(cause);
        let mut constants = Vec::new();
        for (column, term) in columns_of(atom, schema)? {
            if let Term::Constant(literal) = term {
                let word =
                    schema.encode(column, &Value::from_literal(literal), dictionary, meter)?;
                dictionary.retain(&[word]);
                constants.push((column, word));
            }
        }

        let found = occurrences(self.query, atom, schema)?;
        let (mut present, mut equal, mut filters) = (Vec::new(), Vec::new(), Vec::new());
        let (mut variables, mut programs) = (Vec::new(), BTreeMap::<VarId, Program>::new());
        for Occurrence { variable, program } in &found {
            let ty = self.types[variable.index()];
            let joined = self.atoms[variable.index()] > 1
                || found.iter().filter(|other| other.variable == *variable).count() > 1;
            let grouped = self.query.select().is_some_and(|select| !select.duplicates);
            let program = match program.clone() {
                program if joined => program.joined_as(ty),
                program if grouped => program.grouped(),
                program => Ok(program),
            };
            let program = program.map_err(invalid)?;
            let first = programs.get(variable).unwrap_or(&program);
            // A value equals itself unless it is NULL, which joins nothing.
            match (first.as_input(), program.as_input()) {
                _ if !joined => {}
                (Some(first), Some(column)) => {
                    present.push(column);
                    equal.extend((first != column).then_some((first, column)));
                }
                _ => {
                    let sides = vec![first.clone(), program.clone()];
                    filters
                        .push(Program::call(Op::Compare(Comparison::Eq), sides).map_err(invalid)?);
                }
            }
            if !programs.contains_key(variable) {
                programs.insert(*variable, program);
                variables.push(*variable);
            }
        }
        for condition in self.query.conditions().iter().filter(|condition| atom.covers(condition)) {
            filters.push(compile(condition, &found, schema)?.condition().map_err(invalid)?);
        }
        let mut factors: Vec<Option<Program>> = Vec::new();
        for factor in &self.aggregates.factors {
            let program = (factor.home == id).then(|| compile(&factor.expr, &found, schema));
            factors.push(match program.transpose()? {
                Some(program) if factor.summed => Some(program.number().map_err(invalid)?),
                program => program,
            });
        }

        // An atom with every column keeps them all: its node can then stand in for the base table.
        let is_whole = |variables: &[VarId]| {
            variables
                .iter()
                .map(|variable| programs[variable].as_input())
                .eq((0..schema.columns.len()).map(Some))
        };
        let relation = self.query.relation_of(id);
        if !(relation.is_dynamic()
            && schema.keys.is_empty()
            && self.query.atoms_of(atom.relation()).count() == 1
            && is_whole(&variables))
        {
            variables.retain(|variable| self.kept[variable.index()]);
        }
        let types = factors.iter().map(|program| program.as_ref().map(Program::ty)).collect();
        let outputs = variables.iter().map(|variable| programs[variable].clone()).collect();
        let (whole, weigher) = (is_whole(&variables), self.aggregates.weigher(factors));
        let feed = Feed {
            core: RelationId::new(0),
            present,
            equal,
            constants,
            filters,
            checks: Vec::new(),
            outputs,
            whole,
            weigher,
        };
        Ok(AtomShape { feed, variables, programs, factors: types })
    }
}
