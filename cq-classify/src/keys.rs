//! The closure of a query under keys.

use cq_hypergraph::{Dependencies, Dependency, VarSet};
use cq_syntax::{
    Atom, AtomId, Comparison, Error, ErrorKind, Expr, Op, Query, Relation, Term, find_name,
};

/// Columns on which no two rows of a relation agree.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Key {
    relation: String,
    columns: Vec<String>,
}

impl Key {
    /// Names match in any letter case. Unnamed columns go by their position: `"1"`, `"2"`, ...
    pub fn new(
        relation: impl Into<String>,
        columns: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        Self { relation: relation.into(), columns: columns.into_iter().map(Into::into).collect() }
    }
}

/// The query closed under these keys and the primary keys of its schema, also called its Σ-reduct.
/// Each atom, and the head, gains the variables that its own determine.
///
/// The result is a rule with a relation of its own for each atom, and is meant to be classified. Its
/// class is what the keys allow if they are those of static relations. With keys of dynamic ones it is
/// only a guide, and the engine's plan says what an update costs.
///
/// ```
/// use cq_classify::{Class, Key, classify, close};
///
/// let query = "Q(R) = Sales(S,A), Stores(S,R)".parse()?;
/// let closed = close(&query, &[Key::new("Stores", ["1"])])?;
/// assert_eq!(closed.to_string(), "Q(R) = Sales^d(S,A,R), Stores^d(S,R)");
/// assert_eq!((classify(&query).class, classify(&closed).class), (Class::Outside, Class::Lin));
/// # Ok::<(), cq_classify::Error>(())
/// ```
pub fn close(query: &Query, keys: &[Key]) -> Result<Query, Error> {
    let dependencies = dependencies(query, keys)?;
    let closed = |own: Vec<_>| {
        let set: VarSet = own.iter().copied().collect();
        let added = &dependencies.close(&set) - &set;
        Vec::from_iter(own.into_iter().chain(added.iter()).map(|own| query.variable_name(own)))
    };
    let split = query.with_relation_per_atom();
    let mut builder = Query::builder(query.name()).head(closed(query.head().to_vec()));
    for (id, atom) in split.atoms() {
        let relation = split.relation_of(id);
        builder =
            builder.atom(relation.mark(), relation.name(), closed(atom.variables().collect()));
    }
    builder.build()
}

fn dependencies(query: &Query, keys: &[Key]) -> Result<Dependencies, Error> {
    let declared = query.relations().filter(|(_, relation)| !relation.key().is_empty());
    let declared = declared.map(|(_, relation)| Key::new(relation.name(), relation.key()));
    let mut all = Dependencies::default();
    for Key { relation, columns } in keys.iter().cloned().chain(declared) {
        let relation = query.find_relation(&relation)?;
        for (id, atom) in query.atoms_of(relation) {
            if let Some(key) = key_variables(query, id, &columns)? {
                all.add(Dependency { atom: id, key, determined: atom.variables().collect() });
            }
        }
    }
    for (id, atom) in query.atoms() {
        for (variable, expr) in atom.computed() {
            let inputs: VarSet = expr.variables().into_iter().copied().collect();
            // A column that is only converted for a join stands for that join's variable.
            if matches!(expr, Expr::Variable(_)) {
                all.add(Dependency {
                    atom: id,
                    key: (*variable).into(),
                    determined: inputs.clone(),
                });
            }
            all.add(Dependency { atom: id, key: inputs, determined: (*variable).into() });
        }
    }
    Ok(all)
}

/// The variables that an atom has in these columns; `None` if it leaves one of the columns out.
fn key_variables(query: &Query, id: AtomId, columns: &[String]) -> Result<Option<VarSet>, Error> {
    let is_constant = |variable| {
        query.conditions().iter().any(|condition| {
            let Expr::Call(Op::Compare(Comparison::Eq), sides) = condition else { return false };
            sides.contains(&Expr::Variable(variable))
                && sides.iter().any(|side| matches!(side, Expr::Literal(_)))
        })
    };
    let mut variables = VarSet::default();
    for column in columns {
        match term(query.atom(id), query.relation_of(id), column)? {
            Some(&Term::Variable(variable)) if !is_constant(variable) => variables.insert(variable),
            Some(_) => {}
            None => return Ok(None),
        }
    }
    Ok(Some(variables))
}

fn term<'a>(atom: &'a Atom, relation: &Relation, column: &str) -> Result<Option<&'a Term>, Error> {
    let known: Option<Vec<&str>> =
        relation.columns().map(|columns| columns.iter().map(|own| own.name()).collect());
    let position = match &known {
        Some(names) => find_name(names, column),
        None => column.parse().ok().and_then(|number: usize| number.checked_sub(1)),
    };
    let term = match atom.columns() {
        Some(picked) if known.is_none() || position.is_some() => {
            return Ok(find_name(picked, column).map(|at| &atom.terms()[at]));
        }
        Some(_) => None,
        None => position.and_then(|at| atom.terms().get(at)),
    };
    let unknown = || {
        let columns = match known {
            Some(names) => names.join(", "),
            None => format!("1 to {}", atom.terms().len()),
        };
        let message =
            format!("{} has no column {column}; its columns are {columns}", relation.name());
        Error::new(ErrorKind::Name, message)
    };
    term.map(Some).ok_or_else(unknown)
}
