//! The state of one statement's translation.

use std::rc::Rc;

use cq_syntax::{Column, Error, ErrorKind, Expr};
use sqlparser::ast;
use sqlparser::tokenizer::Span;

use crate::bind::derived_table::Derived;
use crate::bind::scope::Scope;
use crate::block::{Col, QueryBlock, Scalar};
use crate::catalog::schema::{Schema, Table, Traits};
use crate::expression::aggregate_call::AggregateCall;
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

/// A `CREATE VIEW`, which other queries may read.
#[derive(Clone, Copy)]
pub(crate) struct ViewText<'a> {
    pub(crate) view: &'a ast::CreateView,
    pub(crate) source: &'a Source<'a>,
}

/// A query that `WITH` has named.
pub(crate) struct Named {
    pub(crate) cte: Rc<ast::Cte>,
    /// Whether it stands under `WITH RECURSIVE`, where it would see itself.
    pub(crate) may_recur: bool,
    /// How many scopes it can see.
    pub(crate) scopes: usize,
    /// The plain block over its table, once one has been made.
    pub(crate) derived: Option<QueryBlock>,
}

pub(crate) struct Translator<'a> {
    pub(crate) source: &'a Source<'a>,
    /// The declared tables, and after the first `declared` those known only by their use.
    pub(crate) schema: Schema,
    pub(crate) declared: usize,
    pub(crate) derived: Vec<Derived>,
    pub(crate) atoms: Vec<Occurrence>,
    pub(crate) aggregates: Vec<AggregateCall>,

    /// What names can refer to, innermost query last.
    pub(crate) scopes: Vec<Scope>,
    pub(crate) named: Vec<Named>,
    pub(crate) views: &'a [ViewText<'a>],
    /// The views and the recursive `WITH` queries that are being translated, outermost first.
    pub(crate) entered_views: Vec<ViewText<'a>>,
    pub(crate) entered_recursive: Vec<String>,
    /// The blocks that are being put together. New tables and conditions go to the last.
    pub(crate) open: Vec<QueryBlock>,
    pub(crate) checking: Checking,
    /// How many expressions are being translated, one within the other.
    pub(crate) depth: usize,
}

/// Which expressions have their types checked.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Checking {
    /// The next one, as a whole.
    Whole,
    /// None, since they are parts of one that will be.
    Later,
    /// All, to find the smallest part that is at fault.
    Parts,
}

impl<'a> Translator<'a> {
    pub(crate) fn new(source: &'a Source<'a>, schema: Schema, views: &'a [ViewText<'a>]) -> Self {
        Self {
            source,
            declared: schema.tables.len(),
            schema,
            derived: Vec::new(),
            atoms: Vec::new(),
            aggregates: Vec::new(),
            scopes: Vec::new(),
            named: Vec::new(),
            views,
            entered_views: Vec::new(),
            entered_recursive: Vec::new(),
            open: Vec::new(),
            checking: Checking::Whole,
            depth: 0,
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

    /// The block that takes new tables and conditions.
    pub(crate) fn current(&mut self) -> &mut QueryBlock {
        self.open.last_mut().expect("a block is open")
    }

    /// Runs `work` with this block as the current one, and returns the block as that has left it.
    pub(crate) fn within<T>(
        &mut self,
        block: QueryBlock,
        work: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<(QueryBlock, T), Error> {
        self.open.push(block);
        let outcome = work(self)?;
        Ok((self.open.pop().expect("it has been pushed"), outcome))
    }

    pub(crate) fn table(&self, atom: usize) -> &Table {
        match self.atoms[atom].table {
            TableId::Stored(table) => &self.schema.tables[table],
            TableId::Derived(table) => &self.derived[table].table,
        }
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
}
