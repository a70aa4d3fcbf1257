//! The logical plan of one statement: the tables, occurrences and aggregates that its query blocks refer to.

use cq_syntax::{Column, Error, ErrorKind, Expr, Type, WindowFunction};
use cq_value::window_type;
use sqlparser::tokenizer::Span;

use crate::catalog::schema::{Schema, Table, Traits};
use crate::logical::aggregate_call::{AggregateCall, AggregateKind};
use crate::logical::block::{Col, Member, QueryBlock, Scalar, aggregates_in};
use crate::logical::derived_table::Derived;
use crate::text::source::Source;

/// The most occurrences of tables in a statement, once its views and sub-queries are written out.
const MAX_OCCURRENCES: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum TableId {
    /// One of the schema's.
    Stored(usize),
    Derived(usize),
}

/// One occurrence of a table.
pub(crate) struct Occurrence {
    pub(crate) table: TableId,
    pub(crate) alias: String,
}

/// What binding makes of a statement, and the passes rewrite. It knows no names but for messages.
pub(crate) struct LogicalPlan<'a> {
    /// The text that the spans lie in.
    pub(crate) source: &'a Source<'a>,
    /// The declared tables, and after the first `declared` those known only by their use.
    pub(crate) schema: Schema,
    pub(crate) declared: usize,
    pub(crate) derived: Vec<Derived>,
    pub(crate) atoms: Vec<Occurrence>,
    pub(crate) aggregates: Vec<AggregateCall>,
}

impl<'a> LogicalPlan<'a> {
    pub(crate) fn new(source: &'a Source<'a>, schema: Schema) -> Self {
        Self {
            source,
            declared: schema.tables.len(),
            schema,
            derived: Vec::new(),
            atoms: Vec::new(),
            aggregates: Vec::new(),
        }
    }

    pub(crate) fn add_atom(
        &mut self,
        table: TableId,
        alias: &str,
        span: Span,
    ) -> Result<usize, Error> {
        if self.atoms.len() == MAX_OCCURRENCES {
            let message = format!(
                "with its views and sub-queries written out, a query may read {MAX_OCCURRENCES} tables; \
                 this limit is fixed"
            );
            return Err(self.source.error(ErrorKind::Limit, span, message));
        }
        self.atoms.push(Occurrence { table, alias: alias.to_owned() });
        Ok(self.atoms.len() - 1)
    }

    pub(crate) fn table(&self, atom: usize) -> &Table {
        match self.atoms[atom].table {
            TableId::Stored(table) => &self.schema.tables[table],
            TableId::Derived(table) => &self.derived[table].table,
        }
    }

    /// The derived tables that a block reads, with repeats.
    pub(crate) fn derived_in(&self, block: &QueryBlock) -> Vec<usize> {
        let derived = |member: &Member| match self.atoms[member.atom].table {
            TableId::Derived(table) => Some(table),
            TableId::Stored(_) => None,
        };
        block.members.iter().filter_map(derived).collect()
    }

    /// The aggregates in a block's results, with repeats.
    pub(crate) fn calls_in(&self, block: &QueryBlock) -> Vec<&AggregateCall> {
        let indexes = block.results().flat_map(|item| aggregates_in(&item.expr));
        indexes.map(|index| &self.aggregates[index]).collect()
    }

    pub(crate) fn is_declared(&self, atom: usize) -> bool {
        !matches!(self.atoms[atom].table, TableId::Stored(table) if table >= self.declared)
    }

    pub(crate) fn column(&self, col: Col) -> &Column {
        &self.table(col.atom).columns[col.column]
    }

    pub(crate) fn traits(&self, col: Col) -> Option<&Traits> {
        self.table(col.atom).traits.get(col.column)
    }

    /// What a column stands for: itself, or an expression over its table's plain columns.
    pub(crate) fn value_of(&self, col: Col, span: Span) -> Result<Scalar, Error> {
        match self.traits(col).and_then(|traits| traits.generated.as_ref()) {
            None => Ok(Expr::Variable(col)),
            Some(Ok(expr)) => {
                if let Some(host) = &self.schema.host {
                    host.compute(&self.table(col.atom).name, self.column(col).name());
                }
                Ok(expr.map(|&column| Col { column, ..col }))
            }
            Some(Err(reason)) => {
                let name = self.column(col).name();
                self.source.refuse_at(
                    span,
                    format!("the generated column {name} cannot be computed: {reason}"),
                )
            }
        }
    }

    /// The columns that an expression reads, within its aggregates too.
    pub(crate) fn columns_in(&self, expr: &Scalar) -> Vec<Col> {
        match expr {
            Expr::Variable(col) => vec![*col],
            Expr::Literal(_) => Vec::new(),
            Expr::Aggregate(index) => {
                self.aggregates[*index].exprs().flat_map(|own| self.columns_in(own)).collect()
            }
            Expr::Call(_, operands) => {
                operands.iter().flat_map(|own| self.columns_in(own)).collect()
            }
        }
    }

    /// The columns of outer queries that a block reads, each once.
    pub(crate) fn outer_columns(&self, block: &QueryBlock) -> Vec<Col> {
        let mut columns: Vec<Col> = block.exprs().flat_map(|expr| self.columns_in(expr)).collect();
        columns.retain(|col| !block.has(col.atom));
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// The value of an aggregate, which is added to the statement's if it is new.
    pub(crate) fn add_aggregate(&mut self, mut call: AggregateCall) -> Result<Scalar, Error> {
        if let Some(known) = self.aggregates.iter().position(|known| known.is_same(&call)) {
            return Ok(Expr::Aggregate(known));
        }
        let argument =
            call.argument.as_ref().map_or(Type::Integer, |argument| self.type_of(argument));
        call.ty = match call.kind {
            AggregateKind::Plain(function) => {
                window_type(WindowFunction::Aggregate(function), argument)
                    .map_err(|cause| self.type_error(call.span, cause))?
            }
            AggregateKind::Ordered(function) => window_type(function, argument)
                .map_err(|cause| self.type_error(call.span, cause))?,
            AggregateKind::Grouping => Type::Integer,
        };
        self.aggregates.push(call);
        Ok(Expr::Aggregate(self.aggregates.len() - 1))
    }

    pub(crate) fn ungrouped(&self, col: Col, span: Span) -> Error {
        let message = format!(
            "{} has no single value in a row of the result; add it to GROUP BY or the DISTINCT list, or aggregate it",
            self.column(col).name()
        );
        self.source.error(ErrorKind::Name, span, message)
    }
}
