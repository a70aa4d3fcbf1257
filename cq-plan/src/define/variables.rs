//! Where each variable of a query gets its value, and which type it has.

use std::collections::BTreeMap;

use cq_syntax::{Atom, Expr, Query, Term, VarId};
use cq_value::{Program, Slot, Type, join_type};

use crate::define::schema::Schema;
use crate::error::{Error, ErrorKind};

/// A place where an atom gives a variable its value.
pub(crate) struct Occurrence {
    pub(crate) variable: VarId,
    pub(crate) program: Program,
}

/// The columns that an atom lists, in the order of its relation.
pub(crate) fn columns_of<'a>(
    atom: &'a Atom,
    schema: &Schema,
) -> Result<Vec<(usize, &'a Term)>, Error> {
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

/// Compiles an expression of one atom, given how that computes each of its variables.
///
/// A join variable must be read as it is joined, and not as this atom's column has it: the column may
/// hold 7.0 where the variable is the integer 7, and half of that is 3.
pub(crate) fn compile(
    expr: &Expr,
    programs: &BTreeMap<VarId, Program>,
    schema: &Schema,
) -> Result<Program, Error> {
    let resolve = |slot: Slot| match slot {
        Slot::Variable(variable) => programs[&variable].clone(),
        Slot::Aggregate(_) => unreachable!("aggregates stand in outputs only"),
    };
    Program::compile(expr, &resolve).map_err(|cause| schema.invalid(cause))
}

pub(crate) fn occurrences(
    query: &Query,
    atom: &Atom,
    schema: &Schema,
) -> Result<Vec<Occurrence>, Error> {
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
        let program = Program::input(column, Type::of_column(declared.ty()));
        found.extend(variable.map(|variable| Occurrence { variable, program }));
    }
    // A variable has the value of its first column.
    let columns = found.iter().rev().map(|own: &Occurrence| (own.variable, own.program.clone()));
    let columns: BTreeMap<VarId, Program> = columns.collect();
    for (variable, expr) in atom.computed() {
        found.push(Occurrence { variable: *variable, program: compile(expr, &columns, schema)? });
    }
    Ok(found)
}

/// The type of each variable, to which all its occurrences are converted. `schemas` has one for each
/// relation of the query.
pub(crate) fn variable_types(query: &Query, schemas: &[&Schema]) -> Result<Vec<Type>, Error> {
    let mut columns = Vec::new();
    let mut computed = Vec::new();
    for (_, atom) in query.atoms() {
        let schema = schemas[atom.relation().index()];
        let mut found =
            occurrences(query, atom, schema).map_err(|error| error.in_table(schema.id))?;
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
