//! Warns of a join between columns whose values are spelled differently, such as `7` and `7.0`.

use cq_engine::{Decimal, RelationId, Type, Value, View};
use cq_syntax::Term;
use cq_syntax::internal::{Expr, find_name};

use crate::failure::tell;

/// Rows looked at per relation.
const SAMPLE: usize = 2000;

#[derive(Default)]
pub(super) struct Joins {
    /// Per variable that is joined on, its columns.
    variables: Vec<Vec<Profile>>,
    /// Per relation.
    seen: Vec<usize>,
}

/// An example of each way in which a column's cells are spelled.
struct Profile {
    relation: RelationId,
    column: usize,
    name: String,
    ty: Option<Type>,
    /// An integer; a declared number with a fraction; text that reads as a whole number; text that
    /// reads as another number; other text.
    examples: [Option<String>; 5],
}

impl Joins {
    pub(super) fn new(view: &View) -> Self {
        let query = view.query();
        let profiles = |variable| {
            query.atoms().flat_map(move |(id, atom)| {
                // SQL joins columns of different types through a variable that copies them.
                let copies = move |own| atom.computed().contains(&(variable, Expr::Variable(own)));
                let terms = atom.terms().iter().enumerate().filter(move |(_, term)| match term {
                    Term::Variable(own) => *own == variable || copies(*own),
                    Term::Constant(_) => false,
                });
                terms.filter_map(move |(position, _)| {
                    let columns = view.columns_of(atom.relation());
                    let column = atom.columns().map_or(Some(position), |names| {
                        find_name(columns.iter().map(|column| column.name()), &names[position])
                    })?;
                    let name = format!(
                        "column {} of {}",
                        columns[column].name(),
                        query.relation_of(id).name()
                    );
                    Some(Profile {
                        relation: atom.relation(),
                        column,
                        name,
                        ty: columns[column].ty(),
                        examples: Default::default(),
                    })
                })
            })
        };
        let variables = query
            .variables()
            .map(|variable| profiles(variable).collect::<Vec<_>>())
            .filter(|columns| columns.len() > 1);
        Self { variables: variables.collect(), seen: vec![0; query.relations().len()] }
    }

    #[inline]
    pub(super) fn see(&mut self, relation: RelationId, row: &[Value]) {
        if self.seen[relation.index()] < SAMPLE {
            self.seen[relation.index()] += 1;
            self.variables
                .iter_mut()
                .flatten()
                .filter(|profile| profile.relation == relation)
                .for_each(|profile| profile.see(row));
        }
    }

    /// Warns once per variable.
    pub(super) fn warn(&mut self) {
        self.variables.retain(|columns| {
            let clash = columns
                .iter()
                .flat_map(|a| columns.iter().map(move |b| (a, b)))
                .find_map(|(a, b)| Some((a, b, a.clash(b)?)));
            clash
                .inspect(|(a, b, (ours, theirs))| {
                    tell(
                        "warning",
                        format!(
                            "the join compares {}, which has {ours}, with {}, which has \
                             {theirs:?}, and such values never match; spell them alike, or \
                             declare both types with --schema",
                            a.name, b.name
                        ),
                    );
                })
                .is_none()
        });
    }
}

impl Profile {
    fn see(&mut self, row: &[Value]) {
        let Some(value) = row.get(self.column).filter(|value| !value.is_null()) else { return };
        let value = self.ty.and_then(|ty| value.cast(ty).ok()).unwrap_or_else(|| value.clone());
        let value = value.as_str().map_or_else(|| value.clone(), Value::from_cell);
        let kind = match (value.as_str(), value.to_decimal().ok().as_ref().map(Decimal::to_i64)) {
            (None, Some(Some(_))) => 0,
            (None, _) => 1,
            (_, Some(Some(_))) => 2,
            (_, Some(None)) => 3,
            _ => 4,
        };
        self.examples[kind].get_or_insert_with(|| format!("{:.40}", value.to_string()));
    }

    /// A number here, and text there that it might have been meant to equal.
    fn clash<'a>(&'a self, other: &'a Self) -> Option<(&'a str, &'a str)> {
        let ([integer, _, whole, _, text], theirs) = (&self.examples, &other.examples);
        let only_text = theirs[..4].iter().all(Option::is_none) && text.is_none();
        // Beside a declared number, a cell is read as a number however it is spelled.
        let by_spelling = !self.ty.is_some_and(Type::is_numeric);
        let pairs = [
            (integer, &theirs[2], by_spelling && whole.is_none()),
            (integer, &theirs[4], only_text),
        ];
        pairs.into_iter().find_map(|(ours, theirs, applies)| {
            ours.as_deref().zip(theirs.as_deref()).filter(|_| applies)
        })
    }
}
