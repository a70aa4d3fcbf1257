//! From blocks to queries.
//!
//! A view tree takes a join with conditions within its tables, grouped by values of single tables, with
//! aggregates that are sums of their products. A block that asks for more is split, until each piece is such.

use std::sync::Arc;

use cq_syntax::internal::{
    Cut, Derivation, Expr, Function, Op, Operator, WindowCall, WindowFunction, unused_name,
};
use cq_syntax::{Comparison, Error, Query};
use sqlparser::tokenizer::Span;

use crate::aggregate::{AggregateCall, AggregateKind};
use crate::assemble::{Reader, assemble};
use crate::block::{
    Block, Col, Condition, Item, NULL, Scalar, aggregates_in, compare, number, only_atom, rewrite,
};
use crate::conditions::split;
use crate::derived::Kind;
use crate::translator::{TableId, Translator};
use crate::window::{PendingWindow, WHOLE};

/// A derived table, as one query reads it.
pub(crate) struct Lowered {
    pub(crate) atom: usize,
    pub(crate) name: String,
    pub(crate) derivation: Arc<Derivation>,
}

/// A table with one row for each group of some block.
struct Side {
    atom: usize,
    /// The argument whose distinct values it is over, with that as a column, if it is such a side.
    distinct: Option<[Scalar; 2]>,
}

impl Translator<'_> {
    pub(crate) fn lower(
        &mut self,
        name: &str,
        mut block: Block,
        reader: Reader,
    ) -> Result<Query, Error> {
        let span = block.outputs.first().map_or(Span::empty(), |item| item.span);
        loop {
            let conditions = std::mem::take(&mut block.conditions).into_iter().flat_map(|own| {
                match own.matches_null {
                    true => vec![own],
                    false => split(&own.expr)
                        .into_iter()
                        .map(|expr| Condition::new(expr, own.span))
                        .collect(),
                }
            });
            block.conditions = conditions.collect();
            self.localise(&mut block);
            // Groups that are all shown differ anyway.
            let is_shown = |group: &Item| block.outputs.iter().any(|item| item.expr == group.expr);
            block.distinct &=
                !block.groups.as_ref().is_some_and(|groups| groups.iter().all(is_shown));
            let calls = Vec::from_iter(
                block
                    .results()
                    .flat_map(|item| aggregates_in(&item.expr))
                    .map(|own| &self.aggregates[own]),
            );
            let is_spread = |item: &Item| only_atom(&item.expr).is_none();
            let has_residual = block.conditions.iter().any(Condition::is_residual);
            block = match &block.groups {
                Some(_)
                    if calls
                        .iter()
                        .any(|call| call.distinct || call.kind == AggregateKind::Concat) =>
                {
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

    fn lower_table(
        &mut self,
        table: usize,
        cut: Option<Cut>,
    ) -> Result<(String, Arc<Derivation>), Error> {
        if let Some(known) = self.derived[table].lowered.get(&cut) {
            return Ok(known.clone());
        }
        let (mut blocks, kind) =
            (self.derived[table].blocks.clone(), self.derived[table].kind.clone());
        let operator = match kind {
            Kind::Unit => Operator::Unit,
            Kind::Union => Operator::Union,
            Kind::Window(window) => Operator::Window(cq_syntax::internal::Window { cut, ..window }),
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
    fn read_from(&mut self, block: &mut Block, atom: usize, known: &[Item]) -> Result<(), Error> {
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
    fn distinct_rows(&mut self, mut block: Block, span: Span) -> Result<Block, Error> {
        let rows =
            Block { groups: block.groups.take(), having: block.having.take(), ..block.join() };
        let (atom, outputs) = (self.derive_from("rows", rows, span)?, block.outputs.clone());
        self.read_from(&mut block, atom, &outputs)?;
        if let Some(item) = block.results().find(|item| !aggregates_in(&item.expr).is_empty()) {
            return self
                .source
                .refuse_at(item.span, "with DISTINCT, ORDER BY can use only what is selected");
        }
        Ok(block.moved_onto(Block::over(atom)))
    }

    /// Groups the rows of the join as they are listed, with all that is computed from them as columns.
    fn group_rows(&mut self, mut block: Block, span: Span) -> Result<Block, Error> {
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
        Ok(Block {
            members: Block::over(atom).members,
            conditions: Vec::new(),
            groups: Some(groups),
            ..block
        })
    }

    /// The aggregates over distinct values and the concatenations each get a table of their own, with the
    /// same groups. These are joined with that of the other aggregates.
    fn join_sides(&mut self, mut block: Block, span: Span) -> Result<Block, Error> {
        let (join, groups) = (block.join(), block.groups.clone().unwrap_or_default());
        let (mut sides, mut plain) = (Vec::<Side>::new(), None);
        let mut values: Vec<(Scalar, Scalar)> = Vec::new();
        for index in Vec::from_iter(block.results().flat_map(|item| aggregates_in(&item.expr))) {
            let (own, mut call) = (Expr::Aggregate(index), self.aggregates[index].clone());
            if values.iter().any(|(known, _)| *known == own) {
                continue;
            }
            let argument = call.argument.clone().unwrap_or(NULL);
            let atom = if call.kind == AggregateKind::Concat {
                let (atom, concatenated) = self.concatenation(&join, &groups, &call)?;
                call = AggregateCall::plain(Function::Min, Some(concatenated), span);
                sides.push(Side { atom, distinct: None });
                atom
            } else if call.distinct {
                let has =
                    |side: &Side| side.distinct.as_ref().is_some_and(|[own, _]| *own == argument);
                if !sides.iter().any(has) {
                    let (rows, mut items) =
                        self.distinct_values(&join, &groups, [&argument], span)?;
                    let column = items.pop().map_or(NULL, |item| item.expr);
                    sides.push(Side {
                        atom: self.side(rows, items, span)?,
                        distinct: Some([argument.clone(), column]),
                    });
                }
                let side = sides.iter().find(|side| has(side)).expect("it has been made");
                (call.argument, call.distinct) =
                    (side.distinct.clone().map(|[_, column]| column), false);
                side.atom
            } else if let Some(atom) = plain {
                atom
            } else {
                let atom = *plain.insert(self.side(join.clone(), groups.clone(), span)?);
                sides.push(Side { atom, distinct: None });
                atom
            };
            let value = Item::new("value", self.add_aggregate(call)?, span);
            values.push((own, self.export(atom, &value)?));
        }

        let mut base = Block::default();
        let keys = |own: &Self, side: &Side| {
            own.items_of(side.atom, span).map(|mut all| {
                all.truncate(groups.len());
                all
            })
        };
        let first = keys(self, &sides[0])?;
        for side in &sides {
            base.merge(Block::over(side.atom));
            let pairs =
                first.iter().zip(keys(self, side)?).filter(|(one, other)| one.expr != other.expr);
            base.conditions.extend(
                pairs.map(|(one, other)| Condition::same(one.expr.clone(), other.expr, span)),
            );
        }
        values.extend(groups.into_iter().zip(first).map(|(group, own)| (group.expr, own.expr)));
        for item in block.results_mut() {
            let known = |expr: &Scalar| {
                values.iter().find(|(own, _)| own == expr).map(|(_, value)| value.clone())
            };
            item.expr = rewrite(&item.expr, &mut |expr| Ok::<_, Error>(known(expr)))?;
        }
        Ok(block.moved_onto(base))
    }

    /// A table with a row for each group of a join, whose first columns are the groups.
    fn side(&mut self, join: Block, groups: Vec<Item>, span: Span) -> Result<usize, Error> {
        self.derive_from(
            "groups",
            Block { outputs: groups.clone(), groups: Some(groups), ..join },
            span,
        )
    }

    /// The distinct rows of the groups and these values, and each as a column.
    fn distinct_values<'s>(
        &mut self,
        join: &Block,
        groups: &[Item],
        values: impl IntoIterator<Item = &'s Scalar>,
        span: Span,
    ) -> Result<(Block, Vec<Item>), Error> {
        let values = values.into_iter().map(|value| Item::new("value", value.clone(), span));
        let outputs = groups.iter().cloned().chain(values).collect();
        let atom = self.derive_from(
            "distinct_values",
            Block { outputs, distinct: true, ..join.clone() },
            span,
        )?;
        Ok((Block::over(atom), self.items_of(atom, span)?))
    }

    /// A side for a concatenation, and the argument whose least value in each group that is. A window puts
    /// the pieces together, and only its first row is passed on.
    fn concatenation(
        &mut self,
        join: &Block,
        groups: &[Item],
        call: &AggregateCall,
    ) -> Result<(usize, Scalar), Error> {
        let (mut join, mut groups, mut call, span) =
            (join.clone(), groups.to_vec(), call.clone(), call.span);
        if call.distinct {
            let is_implied = |own: &Scalar| {
                own.variables()
                    .iter()
                    .all(|col| call.argument.iter().any(|own| own.variables().contains(col)))
            };
            if !call.exprs().all(is_implied) {
                return self.source.refuse_at(
                    span,
                    "with DISTINCT, the order and the separator can use only the argument",
                );
            }
            let (rows, mut items) = self.distinct_values(&join, &groups, call.exprs(), span)?;
            let values = items.split_off(groups.len());
            call.exprs_mut().zip(values).for_each(|(own, item)| *own = item.expr);
            (join, groups) = (rows, items);
        }
        let pieces = [call.argument.unwrap_or(NULL), call.separator]
            .map(|expr| Item::new("piece", expr, span));
        let pending = |function: WindowFunction, arguments: Vec<Item>| PendingWindow {
            placeholder: 0,
            partition: groups.clone(),
            order: call.order.clone(),
            call: WindowCall { function, arguments, frame: WHOLE },
        };
        let calls = [
            pending(WindowFunction::RowNumber, Vec::new()),
            pending(WindowFunction::Concat, pieces.into()),
        ];
        let atom = self.window_table(join, &calls, span)?;
        let [position, concatenated] = [0, 1].map(|column| Expr::Variable(Col { atom, column }));
        let mut first_rows = Block::over(atom);
        first_rows
            .conditions
            .push(Condition::new(compare(position, Comparison::Eq, number("1")), span));
        let groups = groups
            .iter()
            .map(|group| Ok(group.with(self.export(atom, group)?)))
            .collect::<Result<_, Error>>()?;
        Ok((self.side(first_rows, groups, span)?, concatenated))
    }
}
