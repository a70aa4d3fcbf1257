//! Joins. An inner join is only more tables and conditions, and an outer join pads one of its sides.

use cq_syntax::{Comparison, Error, ErrorKind, Op};
use sqlparser::ast::{self, Ident, Join, JoinConstraint, JoinOperator, Spanned, TableWithJoins};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::Span;

use crate::bind::binder::Binder;
use crate::bind::scope::{Merge, Place, RangeId, Shared};
use crate::catalog::schema::last_name;
use crate::logical::block::{QueryBlock, apply, not};
use crate::logical::derived_table::{Crossing, Kind};

/// The sides whose rows stay even without a match.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Kept {
    Neither,
    Left,
    Right,
    Both,
}

/// The ranges on the two sides of a join.
struct Sides {
    left: Vec<RangeId>,
    right: Vec<RangeId>,
    span: Span,
}

impl Binder<'_> {
    /// Joins these tables to the current block, whose ranges begin at `first`. The conditions of inner joins
    /// wait in `pending`, since SQLite lets them read later tables.
    pub(crate) fn joined<'q>(
        &mut self,
        first: usize,
        tables: &'q TableWithJoins,
        pending: &mut Vec<&'q ast::Expr>,
    ) -> Result<(), Error> {
        let earlier = pending.len();
        self.factor(&tables.relation, pending)?;
        for join in &tables.joins {
            let (kept, constraint) = self.kind_of(join)?;
            let middle = self.scope().ranges.len();
            let sides = |own: &mut Self| {
                let end = own.scope().ranges.len();
                Sides {
                    left: own.range_ids(first..middle),
                    right: own.range_ids(middle..end),
                    span: join.relation.span(),
                }
            };
            if kept == Kept::Neither {
                self.factor(&join.relation, pending)?;
                let sides = sides(self);
                match constraint {
                    JoinConstraint::On(condition) => pending.push(condition),
                    _ => {
                        let shared = self.constrain(constraint, &sides)?;
                        self.merge_columns(kept, shared, sides.span)?;
                    }
                }
                continue;
            }
            // The side that may be missing must be complete before it is padded.
            let settled = if kept == Kept::Left || first > 0 { earlier } else { 0 };
            self.take_conditions(&pending.split_off(settled.min(pending.len())))?;
            let (right, ()) = self.within(QueryBlock::default(), |own| {
                let mut inner = Vec::new();
                own.factor(&join.relation, &mut inner)?;
                own.take_conditions(&inner)
            })?;
            let sides = sides(self);
            let (right, (on, shared)) = self.within(right, |own| {
                own.within(QueryBlock::default(), |own| own.constrain(constraint, &sides))
            })?;
            self.outer_join(kept, right, on, &sides)?;
            self.merge_columns(kept, shared, sides.span)?;
        }
        Ok(())
    }

    /// Gives each column of `USING` the value that it has without a table's name, where that is not the left one's.
    fn merge_columns(
        &mut self,
        kept: Kept,
        pairs: Vec<[Place; 2]>,
        span: Span,
    ) -> Result<(), Error> {
        let keeps_left = matches!(kept, Kept::Neither | Kept::Left);
        if keeps_left && !self.plan.is_postgres() {
            return Ok(());
        }
        for [left, right] in pairs {
            let given = [self.bare_value(left, span)?, self.bare_value(right, span)?];
            let [mut ours, mut theirs] = given.clone();
            self.plan.coerce_alike(vec![&mut ours, &mut theirs]);
            let expr = match kept {
                _ if keeps_left && ours == given[0] => continue,
                // PostgreSQL prefers a side that has the common type already.
                Kept::Neither if theirs == given[1] => theirs,
                Kept::Neither | Kept::Left => ours,
                Kept::Right => theirs,
                Kept::Both => apply(Op::Coalesce, [ours, theirs]),
            };
            let range = self.range_mut(left.range);
            range.shared.push(Shared { column: left.column, expr, crossed: range.crossings.len() });
        }
        Ok(())
    }

    fn kind_of<'q>(&self, join: &'q Join) -> Result<(Kept, &'q JoinConstraint), Error> {
        use JoinOperator as J;
        match &join.join_operator {
            J::Join(on) | J::Inner(on) | J::CrossJoin(on) | J::StraightJoin(on) => {
                Ok((Kept::Neither, on))
            }
            J::Left(on) | J::LeftOuter(on) => Ok((Kept::Left, on)),
            J::Right(on) | J::RightOuter(on) => Ok((Kept::Right, on)),
            J::FullOuter(on) => Ok((Kept::Both, on)),
            _ => {
                let keywords =
                    [Keyword::SEMI, Keyword::ANTI, Keyword::APPLY, Keyword::ASOF, Keyword::ARRAY];
                let message = "this kind of join is not supported; use JOIN, an outer join, EXISTS or NOT EXISTS";
                self.plan
                    .source
                    .refuse_at(self.plan.source.led_by(&keywords, join.relation.span()), message)
            }
        }
    }

    /// Makes the current block, which is the left side, the outer join of that with `right`.
    fn outer_join(
        &mut self,
        kept: Kept,
        right: QueryBlock,
        on: QueryBlock,
        sides: &Sides,
    ) -> Result<(), Error> {
        let left = self.open.pop().expect("the left side is open");
        let span = sides.span;
        let matching = |side: &QueryBlock| {
            let mut block = side.clone();
            block.merge(on.clone());
            block
        };
        let (stays, missing, ranges) = match kept {
            Kept::Right => (&right, &left, &sides.left),
            _ => (&left, &right, &sides.right),
        };
        let name = format!("{}_or_null", self.range(ranges[0]).alias);
        let (mut joined, padded) =
            self.within(stays.clone(), |own| own.pad(&name, matching(missing), span))?;
        let pad = padded.members[0].atom;
        joined.merge(padded);
        let cross = |own: &mut Self, ranges: &[RangeId], crossing: Crossing| {
            for &range in ranges {
                own.range_mut(range).crossings.push(crossing);
            }
        };
        if kept != Kept::Both {
            cross(self, ranges, Crossing::Padded(pad));
            self.open.push(joined);
            return Ok(());
        }
        let (unmatched, ()) = self.within(right, |own| {
            let is_matched = own.exists(matching(&left), span)?;
            own.require(not(is_matched), span)
        })?;
        let union = self.plan.derive("full_join", Kind::Union, vec![joined, unmatched], span)?;
        cross(self, &sides.left, Crossing::FullLeft { union });
        cross(self, &sides.right, Crossing::FullRight { union, pad });
        self.open.push(QueryBlock::over(union));
        Ok(())
    }

    /// Adds a join's condition to the current block. Returns the pairs of columns that it merges.
    fn constrain(
        &mut self,
        constraint: &JoinConstraint,
        sides: &Sides,
    ) -> Result<Vec<[Place; 2]>, Error> {
        let Sides { left, right, span } = sides;
        let names: Vec<Ident> = match constraint {
            JoinConstraint::On(condition) => {
                self.take_conditions(&[condition])?;
                return Ok(Vec::new());
            }
            JoinConstraint::None => Vec::new(),
            JoinConstraint::Using(names) => {
                names.iter().map(|name| Ident::with_span(name.span(), last_name(name))).collect()
            }
            JoinConstraint::Natural
                if left.iter().chain(right).all(|&own| self.open_table(own).is_none()) =>
            {
                let names = right.iter().flat_map(|&range| self.column_names(range));
                let shared = names.filter(|name| {
                    left.iter().any(|&range| self.known_column(range, name).is_some())
                });
                shared.map(|name| Ident::with_span(*span, name)).collect()
            }
            JoinConstraint::Natural => {
                let message = "NATURAL JOIN needs the tables' columns; give their files or CREATE TABLE \
                               statements, or write USING";
                return self.plan.source.refuse_at(*span, message);
            }
            JoinConstraint::UsingAlias(_, alias) => {
                return self
                    .plan
                    .source
                    .refuse_at(alias.span, "an alias for USING is not supported");
            }
        };
        let mut pairs = Vec::new();
        for name in names {
            // SQLite takes the first table that has the column.
            let earliest = left.iter().find_map(|&range| self.known_column(range, &name.value));
            let earliest =
                earliest.map_or_else(|| self.among(left, &name, true), |place| Ok(Some(place)));
            let (Some(one), Some(other)) = (earliest?, self.among(right, &name, true)?) else {
                let message = format!("{} is not a column of both sides of the join", name.value);
                return Err(self.plan.source.error(ErrorKind::Name, name.span, message));
            };
            self.range_mut(other.range).merged.push(other.column);
            let ours = self.bare_value(one, name.span)?;
            let theirs = self.bare_value(other, name.span)?;
            let condition = self.plan.comparison(ours, Comparison::Eq, theirs);
            self.require(condition, name.span)?;
            pairs.push([one, other]);
        }
        let mut columns = Vec::from_iter(pairs.iter().map(|[one, _]| *one));
        if *constraint == JoinConstraint::Natural {
            let all = left.iter().flat_map(|&range| {
                (0..self.column_names(range).len()).map(move |column| Place { range, column })
            });
            let shown = self.in_star_order(all.collect());
            columns.sort_by_key(|column| shown.iter().position(|place| place == column));
        }
        self.scope().merges.push(Merge { ranges: [&left[..], right].concat(), columns });
        Ok(pairs)
    }

    /// Puts columns, which come by table, in the order of `*`. PostgreSQL starts each join with those that it has merged.
    pub(crate) fn in_star_order(&self, mut places: Vec<Place>) -> Vec<Place> {
        let merges = self
            .scopes
            .last()
            .filter(|_| self.plan.is_postgres())
            .into_iter()
            .flat_map(|scope| &scope.merges);
        for Merge { ranges, columns } in merges {
            let is_joined = |place: &Place| ranges.contains(&place.range);
            let (Some(first), Some(last)) =
                (places.iter().position(is_joined), places.iter().rposition(is_joined))
            else {
                continue;
            };
            places[first..=last].sort_by_key(|place| {
                columns.iter().position(|merged| merged == place).unwrap_or(usize::MAX)
            });
        }
        places
    }
}
