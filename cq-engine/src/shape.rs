//! Splits the user's query in two: a feed per atom, which does all that concerns a single row, and
//! the *core query* over what the feeds pass on, whose atoms list distinct variables and no more.

use std::collections::BTreeMap;

use cq_storage::{Dictionary, Meter};
use cq_syntax::internal::{Expr, Op, unused_name};
use cq_syntax::{AtomId, Comparison, Query, RelationId, Term, Type, VarId};
use cq_value::Value;
use cq_value::internal::{EvalError, Program, Slot};

use crate::Error;
use crate::aggregates::Aggregates;
use crate::builder::Settings;
use crate::feed::Feed;
use crate::relation::Schema;

#[derive(Clone, Debug)]
pub(crate) struct Shape {
    /// Its atoms are the user's, in the same order, and its variables keep their names.
    pub(crate) core: Query,

    pub(crate) aggregates: Aggregates,
    /// Per variable of the user's query, and per aggregate.
    pub(crate) variable_types: Vec<Option<Type>>,
    pub(crate) aggregate_types: Vec<Option<Type>>,
}

/// What all atoms need to know about the variables.
struct Uses<'a> {
    query: &'a Query,
    aggregates: &'a Aggregates,
    /// Per variable: in how many atoms it is, and whether the core query has it.
    atoms: Vec<usize>,
    kept: Vec<bool>,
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
        let uses = Uses::new(query, &aggregates, settings.order.is_some());
        let mut feeds: Vec<Vec<Feed>> = vec![Vec::new(); schemas.len()];
        let (mut variable_types, mut factor_types) =
            (vec![None; query.variables().len()], vec![None; aggregates.factors.len()]);
        let mut names: Vec<String> = Vec::new();
        let mut builder = Query::builder(query.name())
            .head(query.head().iter().map(|&variable| query.variable_name(variable)));
        for (id, atom) in query.atoms() {
            let (schema, known) =
                (&schemas[atom.relation().index()], &mut feeds[atom.relation().index()]);
            let AtomShape { mut feed, variables, programs, factors } = uses
                .compile(id, schema, dictionary, meter)
                .map_err(|error| error.in_table(atom.relation()))?;
            for (variable, program) in programs {
                variable_types[variable.index()].get_or_insert(program.ty());
            }
            factor_types.iter_mut().zip(factors).for_each(|(known, ty)| *known = known.or(ty));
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
            builder = builder
                .atom(query.relation_of(id).mark(), &names[feed.core.index()], terms)
                .extend_atom(Vec::new(), atom.is_existential());
        }
        let shape = Self {
            core: builder.build().expect("the core of a well-formed query is well formed"),
            aggregate_types: aggregates.types(&factor_types),
            aggregates,
            variable_types: variable_types.into_iter().map(Option::flatten).collect(),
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
    factors: Vec<Option<Type>>,
}

impl<'a> Uses<'a> {
    fn new(query: &'a Query, aggregates: &'a Aggregates, keep_all: bool) -> Self {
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
        Self { query, aggregates, atoms, kept }
    }

    fn compile(
        &self,
        id: AtomId,
        schema: &Schema,
        dictionary: &mut Dictionary,
        meter: &mut Meter,
    ) -> Result<AtomShape, Error> {
        let atom = self.query.atom(id);
        let invalid = |cause: cq_value::Error| schema.blame(EvalError { input: None, cause });
        let mut terms: Vec<(usize, &Term)> = match atom.columns() {
            Some(names) => names
                .iter()
                .zip(atom.terms())
                .map(|(name, term)| Ok((schema.find(name)?, term)))
                .collect::<Result<_, Error>>()?,
            None => atom.terms().iter().enumerate().collect(),
        };
        terms.sort_by_key(|(column, _)| *column);

        let (mut present, mut equal, mut constants, mut filters) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        let (mut variables, mut programs) = (Vec::new(), BTreeMap::<VarId, Program>::new());
        for (column, term) in terms {
            match term {
                Term::Constant(literal) => {
                    let word =
                        schema.encode(column, &Value::from_literal(literal), dictionary, meter)?;
                    dictionary.retain(&[word]);
                    constants.push((column, word));
                }
                Term::Variable(variable) => {
                    let earlier = programs.get(variable).and_then(Program::as_input);
                    equal.extend(earlier.map(|earlier| (earlier, column)));
                    present.extend(
                        (earlier.is_some() || self.atoms[variable.index()] > 1).then_some(column),
                    );
                    if earlier.is_none() {
                        programs
                            .insert(*variable, Program::input(column, schema.columns[column].ty()));
                        variables.push(*variable);
                    }
                }
            }
        }
        let compile = |expr: &Expr, programs: &BTreeMap<VarId, Program>| {
            let resolve = |slot: Slot| match slot {
                Slot::Variable(variable) => programs[&variable].clone(),
                Slot::Aggregate(_) => unreachable!("aggregates stand in outputs only"),
            };
            Program::compile(expr, &resolve).map_err(invalid)
        };
        for (variable, expr) in atom.computed() {
            let program = compile(expr, &programs)?;
            let earlier = programs.get(variable).cloned();
            // A value equals itself unless it is NULL, which joins nothing.
            if earlier.is_some() || self.atoms[variable.index()] > 1 {
                filters.push(
                    Program::call(
                        Op::Compare(Comparison::Eq),
                        vec![earlier.clone().unwrap_or(program.clone()), program.clone()],
                    )
                    .map_err(invalid)?,
                );
            }
            if earlier.is_none() {
                programs.insert(*variable, program);
                variables.push(*variable);
            }
        }
        for condition in self.query.conditions().iter().filter(|condition| atom.covers(condition)) {
            filters.push(compile(condition, &programs)?);
        }
        let factors = self
            .aggregates
            .factors
            .iter()
            .map(|(home, expr)| (*home == id).then(|| compile(expr, &programs)).transpose());
        let factors: Vec<Option<Program>> = factors.collect::<Result<_, _>>()?;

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
        let types = factors.iter().map(|program| program.as_ref().and_then(Program::ty)).collect();
        let outputs = variables.iter().map(|variable| programs[variable].clone()).collect();
        let (whole, weigher) = (is_whole(&variables), self.aggregates.weigher(factors));
        let feed = Feed {
            core: RelationId::new(0),
            present,
            equal,
            constants,
            filters,
            outputs,
            whole,
            weigher,
        };
        Ok(AtomShape { feed, variables, programs, factors: types })
    }
}
