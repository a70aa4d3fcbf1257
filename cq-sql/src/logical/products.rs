//! An aggregate's argument as a sum of products of one-table factors. Only such a sum can be pushed
//! through a join.

use cq_syntax::{Expr, Function, Op, Type};

use crate::logical::aggregate_call::{AggregateCall, AggregateKind};
use crate::logical::block::{Scalar, apply, number, spans_atoms, text};
use crate::logical::plan::LogicalPlan;

/// Beyond this many products, the argument is computed from the rows of the join.
const MAX_TERMS: usize = 256;

type Terms = Vec<Vec<Scalar>>;

fn times(left: &Terms, right: &Terms) -> Terms {
    let all = left.iter().flat_map(|one| right.iter().map(move |other| [&one[..], other].concat()));
    all.take(MAX_TERMS + 1).collect()
}

impl LogicalPlan<'_> {
    /// `None` if the argument is no such sum.
    pub(crate) fn products(&self, call: &AggregateCall) -> Option<Terms> {
        match (&call.argument, call.kind) {
            (None, _) => Some(vec![Vec::new()]),
            (Some(argument), AggregateKind::Plain(Function::Min | Function::Max)) => {
                (!spans_atoms(argument)).then(|| vec![vec![argument.clone()]])
            }
            (Some(argument), _) => self.multiplied_out(argument),
        }
    }

    fn multiplied_out(&self, expr: &Scalar) -> Option<Terms> {
        let (op, arguments) = match expr {
            Expr::Call(op, arguments) if spans_atoms(expr) => (op, arguments),
            _ => return Some(vec![vec![expr.clone()]]),
        };
        let Op::Function(name @ ("+" | "-" | "*"), _) = *op else { return None };
        if !self.type_of(expr).is_numeric() {
            return None;
        }
        // The difference of two dates is that of their numbers of days, which can be summed apart.
        let of_dates = arguments.iter().any(|argument| self.type_of(argument) == Type::Date);
        let sums = arguments.iter().map(|argument| {
            if of_dates {
                self.multiplied_out(&apply(
                    self.op("-"),
                    [argument.clone(), self.converted(text("1970-01-01"), Type::Date)],
                ))
            } else {
                self.multiplied_out(argument)
            }
        });
        let negated = |terms: &Terms| times(terms, &vec![vec![number("-1")]]);
        let terms = match (name, &sums.collect::<Option<Vec<Terms>>>()?[..]) {
            ("+", [left, right]) => [&left[..], right].concat(),
            ("-", [left, right]) => [&left[..], &negated(right)].concat(),
            ("-", [only]) => negated(only),
            ("*", [left, right]) => times(left, right),
            _ => return None,
        };
        (terms.len() <= MAX_TERMS).then_some(terms)
    }
}
