//! A function call, with its clauses sorted out.

use cq_syntax::Error;
use sqlparser::ast::{
    self, DuplicateTreatment, FunctionArg, FunctionArgExpr, FunctionArgumentClause,
    FunctionArguments, OrderByExpr, Spanned, WindowType,
};
use sqlparser::tokenizer::Span;

use crate::catalog::schema::{last_name, qualifier};
use crate::text::source::Source;

pub(crate) struct Call<'q> {
    /// In capitals.
    pub(crate) name: String,
    pub(crate) span: Span,
    /// None for `*`.
    pub(crate) arguments: Vec<&'q ast::Expr>,
    pub(crate) distinct: bool,
    pub(crate) filter: Option<&'q ast::Expr>,
    pub(crate) order: &'q [OrderByExpr],
    /// MySQL's `SEPARATOR`.
    pub(crate) separator: Option<&'q str>,
    pub(crate) over: Option<&'q WindowType>,
}

impl<'q> Call<'q> {
    pub(crate) fn new(function: &'q ast::Function, source: &Source<'_>) -> Result<Self, Error> {
        let ast::Function {
            name,
            parameters,
            args,
            within_group,
            filter,
            null_treatment,
            over,
            uses_odbc_syntax: _,
        } = function;
        let span = name.span();
        let schema = qualifier(name);
        let name = last_name(name).to_uppercase();
        if schema.is_some_and(|schema| schema != "pg_catalog") {
            return source.refuse_at(span, "only built-in functions can be called");
        }
        let unsupported =
            || source.refuse_at(span, format!("this form of {name} is not supported"));
        let list = match args {
            FunctionArguments::None => return source.refuse_at(span, CLOCK),
            FunctionArguments::List(list)
                if null_treatment.is_none() && *parameters == FunctionArguments::None =>
            {
                list
            }
            _ => return unsupported(),
        };
        let mut order = &within_group[..];
        let mut separator = None;
        for clause in &list.clauses {
            match clause {
                FunctionArgumentClause::OrderBy(keys) => order = keys,
                FunctionArgumentClause::Separator(value)
                    if let ast::Value::SingleQuotedString(text) = &value.value =>
                {
                    separator = Some(text.as_str());
                }
                _ => return unsupported(),
            }
        }
        let mut arguments = Vec::new();
        for argument in &list.args {
            match argument {
                FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) => arguments.push(expr),
                FunctionArg::Unnamed(FunctionArgExpr::Wildcard)
                    if name == "COUNT" && list.args.len() == 1 => {}
                _ => return unsupported(),
            }
        }
        let distinct = list.duplicate_treatment == Some(DuplicateTreatment::Distinct);
        let span = if arguments.is_empty() { span } else { span.union(&args.span()) };
        Ok(Self {
            name,
            span,
            arguments,
            distinct,
            filter: filter.as_deref(),
            order,
            separator,
            over: over.as_ref(),
        })
    }

    /// Whether it has a clause that only an aggregate takes.
    pub(crate) fn has_clauses(&self) -> bool {
        self.distinct || self.filter.is_some() || !self.order.is_empty() || self.separator.is_some()
    }
}

pub(crate) const CLOCK: &str = "a result cannot depend on the clock, on chance or on the session; keep \
                                such a value in a table of one row, and update that";
