//! Warns of a join between columns whose values are spelled differently, such as `7` and `7.0`.

use cq_engine::internal::{Outline, ViewInfo};
use cq_engine::{Decimal, RelationId, Type, Value};
use cq_syntax::internal::{Expr, find_name};
use cq_syntax::{Term, VarId};

/// Rows looked at per table.
const SAMPLE: usize = 2000;

#[derive(Debug)]
pub(crate) struct Joins {
    /// Per variable that is joined on, its columns.
    variables: Vec<Vec<Profile>>,
    /// Per table, how many more rows to look at.
    wanted: Vec<usize>,
}

/// How a column's cells are spelled.
#[derive(Debug)]
struct Profile {
    table: RelationId,
    column: usize,
    name: String,
    ty: Option<Type>,
    examples: Examples,
}

/// The first cell of each kind.
#[derive(Debug, Default)]
struct Examples {
    integer: Option<String>,
    /// A declared number with a fraction, or text that reads as one.
    fraction: Option<String>,
    /// Text that reads as a whole number.
    whole: Option<String>,
    /// Other text.
    text: Option<String>,
}

/// The columns that hold a variable.
fn profiles(outline: &Outline, view: &ViewInfo, variable: VarId) -> Vec<Profile> {
    let mut profiles = Vec::new();
    for (_, atom) in view.query.atoms() {
        let Some(&table) = view.tables.get(atom.relation().index()) else { continue };
        let info = &outline.tables[table.index()];
        for (position, term) in atom.terms().iter().enumerate() {
            // SQL joins columns of different types through a variable that copies them.
            let copies = |own| atom.computed().contains(&(variable, Expr::Variable(own)));
            let holds = matches!(term, Term::Variable(own) if *own == variable || copies(*own));
            let by_name = |names: &[String]| {
                find_name(info.columns.iter().map(|column| column.name()), &names[position])
            };
            if let Some(column) = atom.columns().map_or(Some(position), by_name).filter(|_| holds) {
                let name = format!("column {} of {}", info.columns[column].name(), info.name);
                profiles.push(Profile {
                    table,
                    column,
                    name,
                    ty: info.columns[column].ty(),
                    examples: Examples::default(),
                });
            }
        }
    }
    // Beside `CHAR(n)`, text is compared without its trailing spaces.
    if profiles.iter().any(|profile| profile.ty == Some(Type::Char)) {
        for profile in &mut profiles {
            if matches!(profile.ty, None | Some(Type::Text)) {
                profile.ty = Some(Type::Char);
            }
        }
    }
    profiles
}

impl Joins {
    pub(crate) fn new(outline: &Outline) -> Self {
        let mut variables: Vec<Vec<Profile>> = Vec::new();
        for view in &outline.views {
            variables
                .extend(view.query.variables().map(|variable| profiles(outline, view, variable)));
        }
        variables.retain(|columns| columns.len() > 1);
        let mut wanted = vec![0; outline.tables.len()];
        variables.iter().flatten().for_each(|profile| wanted[profile.table.index()] = SAMPLE);
        Self { variables, wanted }
    }

    #[inline]
    pub(crate) fn wants(&self, table: RelationId) -> bool {
        self.wanted[table.index()] > 0
    }

    #[inline]
    pub(crate) fn see(&mut self, table: RelationId, row: &[Value]) {
        if self.wants(table) {
            self.wanted[table.index()] -= 1;
            self.variables
                .iter_mut()
                .flatten()
                .filter(|profile| profile.table == table)
                .for_each(|profile| profile.see(row));
        }
    }

    /// Warns once per variable.
    pub(crate) fn warnings(&mut self) -> Vec<String> {
        let mut warnings = Vec::new();
        self.variables.retain(|columns| {
            let warning = columns
                .iter()
                .find_map(|ours| columns.iter().find_map(|theirs| ours.clash(theirs)));
            let is_quiet = warning.is_none();
            warnings.extend(warning.filter(|warning| !warnings.contains(warning)));
            is_quiet
        });
        warnings
    }
}

impl Profile {
    fn see(&mut self, row: &[Value]) {
        let Some(value) = row.get(self.column).filter(|value| !value.is_null()) else { return };
        let value = self.ty.and_then(|ty| value.cast(ty).ok()).unwrap_or_else(|| value.clone());
        let value = value.as_str().map_or_else(|| value.clone(), Value::from_cell);
        let example = match (value.as_str(), value.to_decimal().ok().as_ref().map(Decimal::to_i64))
        {
            (None, Some(Some(_))) => &mut self.examples.integer,
            (None, _) | (_, Some(None)) => &mut self.examples.fraction,
            (_, Some(Some(_))) => &mut self.examples.whole,
            (_, None) => &mut self.examples.text,
        };
        example.get_or_insert_with(|| format!("{:.40}", value.to_string()));
    }

    /// The warning, if this has a number, and the other has text that it might have been meant to equal.
    fn clash(&self, other: &Self) -> Option<String> {
        let (ours, theirs) = (&self.examples, &other.examples);
        // Beside a declared number, a cell is read as a number however it is spelled.
        let by_spelling = !self.ty.is_some_and(Type::is_numeric) && ours.whole.is_none();
        let only_text = [&theirs.integer, &theirs.fraction, &theirs.whole, &ours.text]
            .into_iter()
            .all(Option::is_none);
        let text = theirs
            .whole
            .as_ref()
            .filter(|_| by_spelling)
            .or(theirs.text.as_ref().filter(|_| only_text))?;
        Some(format!(
            "the join compares {}, which has {}, with {}, which has {text:?}, and such values never \
             match; spell them alike, or declare both as numbers with --schema",
            self.name,
            ours.integer.as_ref()?,
            other.name
        ))
    }
}
