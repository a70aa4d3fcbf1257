//! What is in scope while a statement is bound.

use std::rc::Rc;

use cq_syntax::Error;
use sqlparser::ast;

use crate::bind::scope::Scope;
use crate::catalog::schema::Schema;
use crate::logical::block::QueryBlock;
use crate::logical::plan::LogicalPlan;
use crate::text::source::Source;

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

/// Resolves the names of one statement, and so builds its logical plan.
pub(crate) struct Binder<'a> {
    pub(crate) plan: LogicalPlan<'a>,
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

impl<'a> Binder<'a> {
    pub(crate) fn new(source: &'a Source<'a>, schema: Schema, views: &'a [ViewText<'a>]) -> Self {
        Self {
            plan: LogicalPlan::new(source, schema),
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
}
