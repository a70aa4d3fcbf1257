//! An aggregate's argument as a sum of products of one-table factors. Only such a sum can be pushed
//! through a join.

use cq_syntax::{Expr, Function, Op};

use crate::aggregate_call::{AggregateCall, AggregateKind};
use crate::block::{Scalar, apply, number, spans_atoms};
use crate::translator::Translator;

/// Beyond this many products, the argument is computed from the rows of the join.
const MAX_TERMS: usize = 256;

type Terms = Vec<Vec<Scalar>>;

fn times(left: &Terms, right: &Terms) -> Terms {
    let all = left.iter().flat_map(|one| right.iter().map(move |other| [&one[..], other].concat()));
    all.take(MAX_TERMS + 1).collect()
}

impl Translator<'_> {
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
        let is_time = |expr: &Scalar| self.type_of(expr).is_time();
        if !matches!(op, Op::Add | Op::Subtract | Op::Negate | Op::Multiply) || is_time(expr) {
            return None;
        }
        // The difference of two dates is that of their numbers of days, which can be summed apart.
        let of_dates = *op == Op::Subtract && arguments.iter().any(is_time);
        let sums = arguments.iter().map(|argument| {
            if of_dates {
                self.multiplied_out(&apply(Op::Days, [argument.clone()]))
            } else {
                self.multiplied_out(argument)
            }
        });
        let negated = |terms: &Terms| times(terms, &vec![vec![number("-1")]]);
        let terms = match (op, &sums.collect::<Option<Vec<Terms>>>()?[..]) {
            (Op::Add, [left, right]) => [&left[..], right].concat(),
            (Op::Subtract, [left, right]) => [&left[..], &negated(right)].concat(),
            (Op::Negate, [only]) => negated(only),
            (Op::Multiply, [left, right]) => times(left, right),
            _ => return None,
        };
        (terms.len() <= MAX_TERMS).then_some(terms)
    }
}
