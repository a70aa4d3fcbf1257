//! Prints queries as rules.

use std::fmt::{self, Display, Formatter};

use crate::expr::{Expr, Op};
use crate::lexer::{COMPARISONS, name_length};
use crate::{AtomId, Comparison, Literal, Query, Term, VarId};

/// Prints a rule that parses back to an equal query. A query made from SQL prints its join and
/// conditions, for reading only.
impl Display for Query {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let head: Vec<String> =
            self.head.iter().map(|&variable| self.print_variable(variable)).collect();
        let atoms = self.atoms().map(|(atom, _)| self.display_atom(atom).to_string());
        let body: Vec<String> = atoms
            .chain(self.conditions.iter().map(|condition| {
                condition
                    .print(&|&id| self.print_variable(id), &|index| format!("aggregate {index}"))
            }))
            .collect();
        write!(f, "{}({}) = {}", name(&self.name), head.join(","), body.join(", "))
    }
}

impl Query {
    /// One atom as a rule writes it, such as `R^d(A,B)`.
    pub fn display_atom(&self, id: AtomId) -> impl Display + use<> {
        let atom = self.atom(id);
        let relation = self.relation_of(id);
        let terms = atom.terms.iter().map(|term| match term {
            Term::Variable(variable) => self.print_variable(*variable),
            Term::Constant(literal) => literal.to_string(),
        });
        let computed = atom.computed.iter().map(|(variable, _)| self.print_variable(*variable));
        let arguments = match &atom.columns {
            Some(columns) if self.select.is_none() => columns
                .iter()
                .zip(terms)
                .map(|(column, term)| format!("{}: {term}", name(column)))
                .collect::<Vec<_>>()
                .join(", "),
            _ => terms.chain(computed).collect::<Vec<_>>().join(","),
        };
        format!(
            "{}^{}({arguments})",
            name(&relation.name),
            if relation.is_dynamic() { 'd' } else { 's' }
        )
    }

    fn print_variable(&self, variable: VarId) -> String {
        match &self.variables[variable.index()] {
            variable if variable.anonymous => "_".to_owned(),
            variable if self.select.is_some() => variable.name.clone(),
            variable => name(&variable.name),
        }
    }
}

impl<V> Expr<V> {
    /// Spells it for reading only, given how to spell its variables and its aggregates.
    pub fn print(
        &self,
        variable: &dyn Fn(&V) -> String,
        aggregate: &dyn Fn(usize) -> String,
    ) -> String {
        let (op, arguments) = match self {
            Expr::Variable(id) => return variable(id),
            Expr::Literal(literal) => return literal.to_string(),
            Expr::Aggregate(index) => return aggregate(*index),
            Expr::Call(op, arguments) => (
                op,
                arguments
                    .iter()
                    .map(|argument| argument.print(variable, aggregate))
                    .collect::<Vec<_>>(),
            ),
        };
        let infix = |symbol: &str| format!("({})", arguments.join(&format!(" {symbol} ")));
        let call =
            |function: &str| format!("{}({})", function.to_lowercase(), arguments.join(", "));
        match op {
            Op::Compare(comparison) => arguments.join(&format!(" {comparison} ")),
            Op::And => infix("and"),
            Op::Or => infix("or"),
            Op::Cast(ty, _) | Op::Store(ty) => call(&ty.to_string()),
            Op::Function(name @ ("+" | "-" | "*" | "/" | "%" | "||"), _)
                if arguments.len() == 2 =>
            {
                infix(name)
            }
            Op::Function(name, _) => call(name.trim_start_matches('$')),
            other => call(&format!("{other:?}")),
        }
    }
}

impl Display for Literal {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("NULL"),
            Self::Number(digits) => f.write_str(digits),
            Self::Text(text) => f.write_str(&quote(text, '"')),
        }
    }
}

impl Display for Comparison {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(
            COMPARISONS
                .iter()
                .find(|(_, comparison)| comparison == self)
                .map_or("", |(text, _)| text),
        )
    }
}

fn name(name: &str) -> String {
    if !name.is_empty() && name_length(name) == name.len() {
        name.to_owned()
    } else {
        quote(name, '`')
    }
}

fn quote(text: &str, quote: char) -> String {
    let escaped = text.replace('\\', "\\\\").replace(quote, &format!("\\{quote}"));
    format!(
        "{quote}{}{quote}",
        escaped.replace('\n', "\\n").replace('\r', "\\r").replace('\t', "\\t")
    )
}
