//! Takes the correlation out of a sub-query.
//!
//! A correlated block is a function of some outer values. It is computed for all values at once, with
//! those as its first columns, and the outer query joins it back. Where the outer row must survive
//! without a match, the result is *padded*: it gets a default row for each value that has none.

use cq_syntax::{Error, Expr, Op};
use cq_value::Type;
use sqlparser::tokenizer::Span;

use crate::bind::binder::Binder;
use crate::logical::block::{
    Col, Condition, Item, Member, QueryBlock, Scalar, apply, has_aggregate, not, number, only_atom,
    rewrite,
};
use crate::logical::derived_table::Kind;

impl Binder<'_> {
    /// The distinct values that these expressions have in the outer queries, and perhaps some more.
    fn domain(&mut self, items: Vec<Item>, span: Span) -> Result<QueryBlock, Error> {
        let mut atoms: Vec<usize> =
            items.iter().flat_map(|item| item.expr.variables()).map(|col| col.atom).collect();
        atoms.sort_unstable();
        atoms.dedup();
        if atoms.is_empty() {
            return self.plan.one_row(span);
        }
        // Several tables are joined as their queries join them, so that no product is made.
        if atoms.len() > 1 {
            let holders =
                self.open.iter().filter(|block| atoms.iter().any(|&atom| block.has(atom)));
            let members =
                holders.flat_map(|block| &block.members).filter(|member| !member.existential);
            atoms.extend(Vec::from_iter(members.map(|member| member.atom)));
            atoms.sort_unstable();
            atoms.dedup();
        }
        let is_within = |condition: &&Condition| {
            !condition.is_residual()
                && condition.expr.variables().iter().all(|col| atoms.contains(&col.atom))
        };
        Ok(QueryBlock {
            conditions: self
                .open
                .iter()
                .flat_map(|block| &block.conditions)
                .filter(is_within)
                .cloned()
                .collect(),
            members: atoms.iter().map(|&atom| Member { atom, existential: false }).collect(),
            outputs: items,
            distinct: true,
            ..QueryBlock::default()
        })
    }

    /// The inner and the outer side of a condition that equates two values of one type.
    pub(crate) fn correlating_sides<'c>(
        &self,
        block: &QueryBlock,
        condition: &'c Condition,
    ) -> Option<[&'c Scalar; 2]> {
        let [left, right] = condition.sides()?;
        let is_inner = |side: &Scalar| {
            let columns = side.variables();
            !columns.is_empty() && columns.iter().all(|col| block.has(col.atom))
        };
        let is_outer = |side: &Scalar| only_atom(side).is_some_and(|atom| !block.has(atom));
        let [one, other] = [left, right].map(|side| self.plan.type_of(side));
        let are_integers =
            [one, other].iter().all(|ty| matches!(ty, Type::SmallInteger | Type::Integer));
        let are_text =
            [one, other].iter().all(|ty| matches!(ty, Type::Text | Type::UndeclaredText));
        let is_exact = are_integers
            || are_text
            || one == other && (one.declared().is_some() || one == Type::Cell);
        let mut ways = [[left, right], [right, left]].into_iter();
        ways.find(|&[inner, outer]| is_exact && is_inner(inner) && is_outer(outer))
    }

    /// Makes a block stand by itself, with its keys as its first outputs. Returns their outer values.
    fn decorrelate(&mut self, block: &mut QueryBlock, span: Span) -> Result<Vec<Item>, Error> {
        let mut rest = block.clone();
        let mut inner = Vec::new();
        let mut outer = Vec::new();
        rest.conditions.clear();
        for condition in &block.conditions {
            let Some([own, other]) = self.correlating_sides(block, condition) else {
                rest.conditions.push(condition.clone());
                continue;
            };
            if !condition.matches_null {
                rest.conditions
                    .push(Condition::new(not(apply(Op::IsNull, [own.clone()])), condition.span));
            }
            // Padding finds keys by their words, and minus zero has one of its own.
            let key = |side: &Scalar| {
                if self.plan.type_of(side).is_float() {
                    apply(self.plan.op("$key"), [side.clone()])
                } else {
                    self.plan.key_of(side)
                }
            };
            inner.push(self.named(&key(own), span));
            outer.push(self.named(&key(other), span));
        }
        if self.plan.outer_columns(&rest).is_empty() {
            *block = rest;
        } else {
            // More than equalities: the block is joined with all values that the outer columns have.
            let columns = self.plan.outer_columns(block);
            outer = columns.iter().map(|&col| self.named(&Expr::Variable(col), span)).collect();
            // Equal values that print differently may give the sub-query different values too.
            let spelled = outer
                .iter()
                .filter(|item| self.plan.shows_spellings(self.plan.type_of(&item.expr)));
            outer.extend(Vec::from_iter(
                spelled.map(|item| item.with(self.plan.converted(item.expr.clone(), Type::Text))),
            ));
            let domain = self.domain(outer.clone(), span)?;
            let atom = self.plan.derive_from("outer_values", domain, span)?;
            let own =
                |col: &Col| columns.binary_search(col).map_or(*col, |column| Col { atom, column });
            self.map_columns(block, &own)?;
            block.members.push(Member { atom, existential: false });
            inner = outer.iter().map(|item| item.with(item.expr.map(own))).collect();
        }
        if let Some(groups) = &mut block.groups {
            groups.extend(inner.iter().cloned());
        }
        block.partition = inner.len();
        block.outputs.splice(0..0, inner);
        Ok(outer)
    }

    fn named(&self, expr: &Scalar, span: Span) -> Item {
        let name = expr.variables().first().map_or("key", |&&col| self.plan.column(col).name());
        Item::new(name, expr.clone(), span)
    }

    fn map_columns(
        &mut self,
        block: &mut QueryBlock,
        map: &dyn Fn(&Col) -> Col,
    ) -> Result<(), Error> {
        let mut replace = |expr: &Scalar| match expr {
            Expr::Variable(col) => Ok(Some(Expr::Variable(map(col)))),
            Expr::Aggregate(index) => {
                let mut call = self.plan.aggregates[*index].clone();
                for own in call.exprs_mut() {
                    *own = own.map(map);
                }
                self.plan.add_aggregate(call).map(Some)
            }
            _ => Ok(None),
        };
        for item in block.results_mut() {
            item.expr = rewrite(&item.expr, &mut replace)?;
        }
        let groups = block.groups.iter_mut().flatten().map(|item| &mut item.expr);
        for own in groups.chain(block.conditions.iter_mut().map(|own| &mut own.expr)) {
            *own = own.map(map);
        }
        Ok(())
    }

    /// The conditions that tie a table's first columns to these outer values.
    fn ties(&self, atom: usize, outer: Vec<Item>) -> Vec<Condition> {
        let tie = |(column, item): (usize, Item)| {
            Condition::same(item.expr, Expr::Variable(Col { atom, column }), item.span)
        };
        outer.into_iter().enumerate().map(tie).collect()
    }

    /// A block with the same rows and order that [is plain](QueryBlock::is_plain). It may be correlated.
    pub(crate) fn plain(
        &mut self,
        name: &str,
        block: QueryBlock,
        span: Span,
    ) -> Result<QueryBlock, Error> {
        if block.is_plain() { Ok(block) } else { self.staged(name, block, span) }
    }

    /// The same, always over a table of its own.
    pub(crate) fn staged(
        &mut self,
        name: &str,
        mut block: QueryBlock,
        span: Span,
    ) -> Result<QueryBlock, Error> {
        if block.is_total() && !self.plan.outer_columns(&block).is_empty() {
            return self.padded_total(name, block, span);
        }
        let names: Vec<String> = block.outputs.iter().map(|item| item.name.clone()).collect();
        let outer = self.decorrelate(&mut block, span)?;
        let mut order = block.shown_order();
        let atom = self.plan.derive_from(name, block, span)?;
        let mut outputs = self.plan.items_of(atom, span)?.split_off(outer.len());
        for (item, name) in outputs.iter_mut().zip(names) {
            item.name = name;
        }
        for key in &mut order {
            key.item.expr = self.plan.export(atom, &key.item)?;
        }
        Ok(QueryBlock {
            conditions: self.ties(atom, outer),
            outputs,
            order,
            ..QueryBlock::over(atom)
        })
    }

    /// The same for a block that has one group even without rows.
    pub(crate) fn padded_total(
        &mut self,
        name: &str,
        mut block: QueryBlock,
        span: Span,
    ) -> Result<QueryBlock, Error> {
        if block.offset > 0 || block.limit == Some(0) {
            block.having = Some(Item::new("", number("0"), span));
        }
        block.order = Vec::new();
        block.offset = 0;
        block.limit = None;
        block.distinct = false;
        // The aggregates may read outer columns, and must be mapped with the conditions.
        let mut parts: Vec<Item> = Vec::new();
        for item in block.results() {
            rewrite(&item.expr, &mut |expr| {
                // What fails without rows, as `1 / COUNT(*)` may, is computed only where it is read.
                let is_part = has_aggregate(expr)
                    && expr.variables().is_empty()
                    && self.plan.program(&self.without_rows(expr)?).is_ok();
                if is_part {
                    parts.push(item.with(expr.clone()));
                }
                Ok::<_, Error>(is_part.then(|| expr.clone()))
            })?;
        }
        let mut rows =
            QueryBlock { groups: Some(Vec::new()), outputs: parts.clone(), ..block.join() };
        let outer = self.decorrelate(&mut rows, span)?;
        let mapped = rows.outputs.split_off(outer.len());
        let base = if outer.is_empty() {
            QueryBlock::over(self.plan.derive_from(name, rows, span)?)
        } else {
            self.pad_by(name, rows, outer, span)?
        };
        let atom = base.members[0].atom;
        for item in block.results_mut() {
            item.expr = rewrite(&item.expr, &mut |expr| {
                let Some(part) = parts.iter().position(|part| part.expr == *expr) else {
                    return Ok(None);
                };
                let default = self.without_rows(expr)?;
                self.plan.export_or(atom, &mapped[part], default).map(Some)
            })?;
        }
        Ok(block.moved_onto(base))
    }

    /// A table with the rows of a block for each outer value, or else one padded row, and the conditions
    /// that join it back. The block's outputs are exported from that table as they are needed.
    pub(crate) fn pad(
        &mut self,
        name: &str,
        mut block: QueryBlock,
        span: Span,
    ) -> Result<QueryBlock, Error> {
        let outer = self.decorrelate(&mut block, span)?;
        self.pad_by(name, block, outer, span)
    }

    fn pad_by(
        &mut self,
        name: &str,
        rows: QueryBlock,
        outer: Vec<Item>,
        span: Span,
    ) -> Result<QueryBlock, Error> {
        let keys = Box::new(self.domain(outer.clone(), span)?);
        let atom =
            self.plan.derive(name, Kind::Pad { keys, defaults: Vec::new() }, vec![rows], span)?;
        Ok(QueryBlock { conditions: self.ties(atom, outer), ..QueryBlock::over(atom) })
    }
}
