//! From blocks to queries.
//!
//! A view tree takes a join with conditions within its tables, grouped by values of single tables, with
//! aggregates that are sums of their products. A block that asks for more is split, until each piece is such.

pub(crate) mod assemble;
pub(crate) mod equalities;
pub(crate) mod products;
pub(crate) mod sides;

use std::sync::Arc;

use cq_syntax::{Cut, Derivation, Error, Expr, Function, Op, Operator, Query, unused_name};
use sqlparser::tokenizer::Span;

use crate::bind::conditions::split;
use crate::bind::derived_table::Kind;
use crate::block::{Condition, Item, QueryBlock, Scalar, aggregates_in, rewrite, spans_atoms};
use crate::expression::aggregate_call::AggregateCall;
use crate::lower::assemble::{Lowered, Reader, assemble};
use crate::translator::{TableId, Translator};

impl Translator<'_> {
    pub(crate) fn lower(
        &mut self,
        name: &str,
        mut block: QueryBlock,
        reader: Reader,
    ) -> Result<Query, Error> {
        let span = block.outputs.first().map_or(Span::empty(), |item| item.span);
        loop {
            for condition in std::mem::take(&mut block.conditions) {
                if condition.matches_null {
                    block.conditions.push(condition);
                } else {
                    let parts = split(&condition.expr).into_iter();
                    block.conditions.extend(parts.map(|expr| Condition::new(expr, condition.span)));
                }
            }
            self.localise(&mut block);
            // Groups that are all shown differ anyway.
            let is_shown = |group: &Item| block.outputs.iter().any(|item| item.expr == group.expr);
            block.distinct &=
                !block.groups.as_ref().is_some_and(|groups| groups.iter().all(is_shown));
            self.group_by_keys(&mut block)?;
            let calls = Vec::from_iter(
                block
                    .results()
                    .flat_map(|item| aggregates_in(&item.expr))
                    .map(|own| &self.aggregates[own]),
            );
            let is_spread = |item: &Item| spans_atoms(&item.expr);
            let has_residual = block.conditions.iter().any(Condition::is_residual);
            block = match &block.groups {
                Some(_) if calls.iter().any(|call| call.needs_side()) => {
                    self.join_sides(block, span)?
                }
                Some(_) if block.distinct => self.distinct_rows(block, span)?,
                Some(groups)
                    if has_residual
                        || groups.iter().any(is_spread)
                        || calls.iter().any(|call| self.products(call).is_none()) =>
                {
                    self.group_rows(block, span)?
                }
                None if block.distinct && (has_residual || block.outputs.iter().any(is_spread)) => {
                    self.distinct_rows(block, span)?
                }
                _ => break,
            };
        }
        // The rows of a plain join are listed anyway, so there the other conditions can wait until then.
        let residual = Vec::from_iter(block.conditions.extract_if(.., |own| own.is_residual()));
        if let Some(first) = residual.first() {
            let all = Expr::Call(Op::And, residual.iter().map(Condition::as_filter).collect());
            block.having = Some(Item::new("condition", all, first.span));
        }
        let mut derived = Vec::new();
        for member in &block.members {
            if let TableId::Derived(table) = self.atoms[member.atom].table {
                let (name, derivation) =
                    self.lower_table(table, self.cut_of(&block, member.atom))?;
                derived.push(Lowered { atom: member.atom, name, derivation });
            }
        }
        assemble(self, name, block, &derived, reader)
    }

    /// Values that are equal and print differently fall into one group, which shows the least of their spellings.
    fn group_by_keys(&mut self, block: &mut QueryBlock) -> Result<(), Error> {
        let has_spellings = |item: &Item| self.key_of(&item.expr) != item.expr;
        if block.distinct && block.groups.is_none() && block.outputs.iter().any(has_spellings) {
            block.distinct = false;
            block.groups = Some(block.outputs.clone());
        }
        let mut spelled = Vec::new();
        for group in block.groups.iter_mut().flatten().filter(|group| has_spellings(group)) {
            spelled.push(group.expr.clone());
            group.expr = self.key_of(&group.expr);
        }
        let keys = Vec::from_iter(spelled.iter().map(|expr| self.key_of(expr)));
        for item in block.results_mut().filter(|_| !spelled.is_empty()) {
            item.expr = rewrite(&item.expr, &mut |expr| match () {
                () if keys.contains(expr) => Ok(Some(expr.clone())),
                () if spelled.contains(expr) => self
                    .add_aggregate(AggregateCall::plain(
                        Function::Min,
                        Some(expr.clone()),
                        item.span,
                    ))
                    .map(Some),
                () => Ok(None),
            })?;
        }
        Ok(())
    }

    fn lower_table(
        &mut self,
        table: usize,
        cut: Option<Cut>,
    ) -> Result<(String, Arc<Derivation>), Error> {
        if let Some(known) = self.derived[table].lowered.get(&cut) {
            return Ok(known.clone());
        }
        let mut blocks = self.derived[table].blocks.clone();
        let kind = self.derived[table].kind.clone();
        let operator = match kind {
            Kind::Unit => Operator::Unit,
            Kind::Series { length } => Operator::Series { length },
            Kind::Union => Operator::Union,
            Kind::Window(window) => Operator::Window(cq_syntax::Window { cut, ..window }),
            Kind::Pad { keys, defaults } => {
                blocks.push(*keys);
                let constant =
                    |expr: &Scalar| expr.map(|_| unreachable!("a default is a constant"));
                Operator::Pad { defaults: defaults.iter().map(constant).collect() }
            }
        };
        let stem = self.derived[table].table.name.clone();
        let parts = blocks
            .into_iter()
            .map(|block| self.lower(&stem, block, Reader::Stage))
            .collect::<Result<_, _>>()?;
        let is_taken = |name: &str| {
            let mut lowered = self.derived.iter().flat_map(|own| own.lowered.values());
            self.schema.find(name).is_some()
                || lowered.any(|(own, _)| own.eq_ignore_ascii_case(name))
        };
        let lowered = (unused_name(&stem, is_taken), Arc::new(Derivation { operator, parts }));
        self.derived[table].lowered.insert(cut, lowered.clone());
        Ok(lowered)
    }

    /// Rewrites a block's results to read a table, which has a column for each of these expressions.
    fn read_from(
        &mut self,
        block: &mut QueryBlock,
        atom: usize,
        known: &[Item],
    ) -> Result<(), Error> {
        for item in block.results_mut() {
            item.expr = rewrite(&item.expr, &mut |expr| match (
                known.iter().find(|own| own.expr == *expr),
                expr,
            ) {
                (Some(own), _) => self.export(atom, own).map(Some),
                (None, Expr::Variable(col)) => Err(self.ungrouped(*col, item.span)),
                _ => Ok(None),
            })?;
        }
        Ok(())
    }

    /// `DISTINCT` over the rows that the block has without it.
    fn distinct_rows(&mut self, mut block: QueryBlock, span: Span) -> Result<QueryBlock, Error> {
        let rows =
            QueryBlock { groups: block.groups.take(), having: block.having.take(), ..block.join() };
        let atom = self.derive_from("rows", rows, span)?;
        let outputs = block.outputs.clone();
        self.read_from(&mut block, atom, &outputs)?;
        if let Some(item) = block.results().find(|item| !aggregates_in(&item.expr).is_empty()) {
            return self
                .source
                .refuse_at(item.span, "with DISTINCT, ORDER BY can use only what is selected");
        }
        Ok(block.moved_onto(QueryBlock::over(atom)))
    }

    /// Groups the rows of the join as they are listed, with all that is computed from them as columns.
    fn group_rows(&mut self, mut block: QueryBlock, span: Span) -> Result<QueryBlock, Error> {
        let atom = self.derive_from("rows", block.join(), span)?;
        let mut groups = block.groups.take().unwrap_or_default();
        self.read_from(&mut block, atom, &groups)?;
        for item in block.results_mut() {
            item.expr = rewrite(&item.expr, &mut |expr| {
                let Expr::Aggregate(index) = expr else { return Ok(None) };
                let mut call = self.aggregates[*index].clone();
                if let Some(argument) = call.argument.take() {
                    call.argument =
                        Some(self.export(atom, &Item::new("argument", argument, call.span))?);
                }
                self.add_aggregate(call).map(Some)
            })?;
        }
        for group in &mut groups {
            group.expr = self.export(atom, group)?;
        }
        Ok(QueryBlock {
            members: QueryBlock::over(atom).members,
            conditions: Vec::new(),
            groups: Some(groups),
            ..block
        })
    }
}
