//! Aggregates, whose argument must be a sum of products of one-table factors: only such a sum can
//! be pushed through a join.

use cq_syntax::internal::{Aggregate, Expr, Function, Op};
use cq_syntax::{Error, ErrorKind};
use sqlparser::ast;
use sqlparser::tokenizer::Span;

use crate::scalar::number;
use crate::scope::{Checking, Scalar, Translator};
use crate::typing::Use;

/// The most products that an argument may multiply out to.
const MAX_TERMS: usize = 256;

/// The one atom that an expression reads, `Some(None)` if it reads none, or `None` if several.
pub(crate) fn only_atom(expr: &Scalar) -> Option<Option<usize>> {
    let mut atoms = expr.variables().into_iter().map(|col| col.atom);
    let first = atoms.next();
    atoms.all(|atom| Some(atom) == first).then_some(first)
}

impl Translator<'_> {
    pub(crate) fn aggregate(
        &mut self,
        name: &str,
        argument: Option<&ast::Expr>,
        span: Span,
    ) -> Result<Scalar, Error> {
        if !std::mem::take(&mut self.aggregates_allowed) {
            return self.source.refuse_at(
                span,
                format!(
                    "{name} cannot stand here; aggregates go in the outer select list, HAVING and \
                     ORDER BY, and do not nest"
                ),
            );
        }
        // The argument is taken apart below, so it must be checked before.
        let outer = std::mem::replace(&mut self.checking, Checking::Whole);
        let argument = argument.map(|argument| self.scalar(argument)).transpose()?;
        self.checking = outer;
        self.aggregates_allowed = true;
        let function = match name {
            "COUNT" => Function::Count,
            "SUM" => Function::Sum,
            "AVG" => Function::Avg,
            "MIN" => Function::Min,
            _ => Function::Max,
        };
        let terms = match &argument {
            None => vec![Vec::new()],
            Some(argument) if has_aggregate(argument) => {
                return self.source.refuse_at(span, "aggregates do not nest");
            }
            Some(argument)
                if matches!(function, Function::Min | Function::Max)
                    && only_atom(argument).is_none() =>
            {
                return self
                    .source
                    .refuse_at(span, format!("the argument of {name} must lie within one table"));
            }
            Some(argument) => self.multiplied_out(argument, span)?,
        };
        if let Some(argument) = &argument {
            let extreme = matches!(function, Function::Min | Function::Max);
            self.check_collation(argument, span, if extreme { Use::Compared } else { Use::Shown })?;
        }
        let index = self.add_aggregate(Aggregate { function, terms });
        index.map(Expr::Aggregate).map_err(|cause| self.type_error(span, cause))
    }

    fn multiplied_out(&self, expr: &Scalar, span: Span) -> Result<Vec<Vec<Scalar>>, Error> {
        let (Expr::Call(op, arguments), None) = (expr, only_atom(expr)) else {
            return Ok(vec![vec![expr.clone()]]);
        };
        // The difference of two dates is that of their numbers of days, which can be summed apart.
        let of_dates = *op == Op::Subtract
            && self.type_of(expr).is_number()
            && arguments.iter().any(|argument| self.type_of(argument).is_time());
        let sums: Vec<Vec<Vec<Scalar>>> = arguments
            .iter()
            .map(|argument| match of_dates {
                true => self.multiplied_out(&Expr::Call(Op::Days, vec![argument.clone()]), span),
                false => self.multiplied_out(argument, span),
            })
            .collect::<Result<_, _>>()?;
        let times = |a: &[Vec<Scalar>], b: &[Vec<Scalar>]| {
            a.iter()
                .flat_map(|a| b.iter().map(move |b| [&a[..], b].concat()))
                .take(MAX_TERMS + 1)
                .collect::<Vec<_>>()
        };
        let negated = |terms: &[Vec<Scalar>]| times(terms, &[vec![number("-1")]]);
        let terms = match (op, &sums[..]) {
            (Op::Add, [a, b]) => [&a[..], b].concat(),
            (Op::Subtract, [a, b]) => [&a[..], &negated(b)].concat(),
            (Op::Negate, [a]) => negated(a),
            (Op::Multiply, [a, b]) => times(a, b),
            _ => {
                let message = "across tables, an aggregate's argument may only add, subtract and \
                               multiply; for x / y write x * (1.0 / y), and for a CASE multiply \
                               by CASE WHEN ... THEN 1 ELSE 0 END";
                return self.source.refuse_at(span, message);
            }
        };
        if terms.len() > MAX_TERMS {
            return Err(self.source.error(
                ErrorKind::Limit,
                span,
                format!("this multiplies out to more products than the fixed limit of {MAX_TERMS}"),
            ));
        }
        Ok(terms)
    }
}

pub(crate) fn has_aggregate(expr: &Scalar) -> bool {
    match expr {
        Expr::Aggregate(_) => true,
        Expr::Call(_, arguments) => arguments.iter().any(has_aggregate),
        _ => false,
    }
}
