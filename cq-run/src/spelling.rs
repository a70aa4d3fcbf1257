//! Warns of a join between columns whose values are spelled differently, such as `7` and `7.0`.

use std::collections::HashSet;

use cq_engine::{Decimal, Outline, RelationId, Type, Value, ViewInfo};
use cq_syntax::{Column, DerivedRelation, Expr, Query, Term, VarId, find_name};

/// Rows looked at per table.
const SAMPLE: usize = 2000;

#[derive(Debug)]
pub(crate) struct SpellingCheck {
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

/// The columns of tables that a variable gets its values from. `query` is the view's, or one of its stages.
fn columns_of(
    outline: &Outline,
    view: &ViewInfo,
    query: &Query,
    variable: VarId,
    seen: &mut HashSet<(*const Query, VarId)>,
) -> Vec<Profile> {
    // A stage may be reached in very many ways.
    if !seen.insert((query, variable)) {
        return Vec::new();
    }
    let mut profiles = Vec::new();
    for (_, atom) in query.atoms() {
        let relation = query.relation(atom.relation());
        // SQL joins columns of different types through a variable that copies them.
        let copies = |own| atom.computed().contains(&(variable, Expr::Variable(own)));
        let holds =
            |term: &Term| matches!(term, Term::Variable(own) if *own == variable || copies(*own));
        for position in (0..atom.terms().len()).filter(|&own| holds(&atom.terms()[own])) {
            let find = |columns: &[Column]| match atom.columns() {
                Some(names) => find_name(columns.iter().map(Column::name), &names[position]),
                None => Some(position),
            };
            if let Some(derivation) = relation.derivation() {
                let Some(column) = relation.columns().and_then(find) else { continue };
                for (part, variable) in derivation.variables_of(column) {
                    profiles.extend(columns_of(outline, view, part, variable, seen));
                }
                continue;
            }
            let Ok(own) = view.query.find_relation(relation.name()) else { continue };
            let table = view.tables[own.index()];
            let info = &outline.tables[table.index()];
            profiles.extend(find(&info.columns).map(|column| Profile {
                table,
                column,
                name: format!("column {} of {}", info.columns[column].name(), info.name),
                ty: info.columns[column].ty(),
                examples: Examples::default(),
            }));
        }
    }
    profiles
}

/// The columns that are matched with each other through a variable.
fn profiles(outline: &Outline, view: &ViewInfo, query: &Query, variable: VarId) -> Vec<Profile> {
    let mut profiles = columns_of(outline, view, query, variable, &mut HashSet::new());
    let holders = query.atoms().filter(|(_, atom)| {
        atom.variables()
            .chain(atom.computed().iter().map(|(own, _)| *own))
            .any(|own| own == variable)
    });
    // The parts of a union meet only where its rows are joined or grouped.
    let keeps_duplicates = query.select().is_some_and(|select| select.duplicates);
    if query.has_stages() && keeps_duplicates && holders.count() < 2 {
        return Vec::new();
    }
    // Beside `CHAR(n)`, text is compared without its trailing spaces.
    if profiles.iter().any(|profile| profile.ty == Some(Type::Char)) {
        for profile in &mut profiles {
            if matches!(profile.ty, None | Some(Type::Text | Type::UndeclaredText)) {
                profile.ty = Some(Type::Char);
            }
        }
    }
    profiles
}

impl SpellingCheck {
    pub(crate) fn new(outline: &Outline) -> Self {
        let mut variables: Vec<Vec<Profile>> = Vec::new();
        for view in &outline.views {
            for query in view.query.with_parts() {
                variables.extend(query.variables().map(|own| profiles(outline, view, query, own)));
            }
        }
        variables.retain(|columns| columns.len() > 1);
        let mut wanted = vec![0; outline.tables.len()];
        for profile in variables.iter().flatten() {
            wanted[profile.table.index()] = SAMPLE;
        }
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
            for profile in
                self.variables.iter_mut().flatten().filter(|profile| profile.table == table)
            {
                profile.see(row);
            }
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
        let value = if value.is_number() { value } else { Value::from_cell(&value.to_string()) };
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
        let ours = &self.examples;
        let theirs = &other.examples;
        // Beside a declared number, a cell is read as a number however it is spelled.
        let by_spelling = !self.ty.is_some_and(Type::is_numeric) && ours.whole.is_none();
        let only_text = [&theirs.integer, &theirs.fraction, &theirs.whole, &ours.text]
            .into_iter()
            .all(Option::is_none);
        let is_truth = |text: &String| Value::from(text).cast(Type::Boolean).is_ok();
        if self.ty == Some(Type::Boolean) && theirs.text.as_ref().is_some_and(is_truth) {
            return None;
        }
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
