//! Turns columns into variables, and puts the query together.
//!
//! What equalities across tables tie together becomes one variable. An expression within one table
//! that is joined on, grouped by or selected becomes a variable that its atom computes.

use std::collections::{BTreeMap, BTreeSet};

use cq_syntax::internal::{Aggregate, Expr, Op, Select, unused_name};
use cq_syntax::{AtomId, Comparison, Error, ErrorKind, Query, QueryBuilder};
use cq_value::internal::{Domain, ExprType, Program, join_type};
use petgraph::unionfind::UnionFind;
use sqlparser::tokenizer::Span;

use crate::aggregate::only_atom;
use crate::scope::{Col, Scalar, Translator};

/// An expression, with the name and the place that it has in the text.
#[derive(Clone)]
pub(crate) struct Item {
    pub(crate) name: String,
    pub(crate) expr: Scalar,
    pub(crate) span: Span,
}

pub(crate) struct Assembler<'a> {
    translator: &'a Translator<'a>,
    /// The variable of each column in use.
    columns: BTreeMap<Col, String>,
    /// The atom, the expression and the variable.
    computed: Vec<(usize, Scalar, String)>,
    names: BTreeSet<String>,
    conditions: Vec<Expr<String>>,
    head: Vec<String>,
    /// The computed variables that are their expression as it is, and not converted for a join.
    shown: BTreeSet<String>,
}

/// One side of an equality across tables.
#[derive(Clone, Copy, PartialEq)]
struct Side<'a> {
    atom: usize,
    expr: &'a Scalar,
    /// Equality is transitive only within one domain: the cell `7.0` equals the number 7, which
    /// equals the cell `7`, and yet the two cells differ.
    domain: Domain,
}

impl<'a> Assembler<'a> {
    /// `items` are the expressions of the select list and of the clauses after `WHERE`.
    pub(crate) fn new(translator: &'a Translator<'a>, items: &[&Item]) -> Result<Self, Error> {
        let mut assembler = Self {
            translator,
            columns: BTreeMap::new(),
            computed: Vec::new(),
            names: ["_".to_owned()].into(),
            conditions: Vec::new(),
            head: Vec::new(),
            shown: BTreeSet::new(),
        };
        let (mut sides, mut equalities, mut others) =
            (Vec::<Side<'_>>::new(), Vec::new(), Vec::new());
        for (condition, span) in &translator.conditions {
            let (Expr::Call(Op::Compare(Comparison::Eq), operands), None) =
                (condition, only_atom(condition))
            else {
                others.push((condition, span));
                continue;
            };
            let ([left, right], Some(Some(a)), Some(Some(b))) =
                (&operands[..], only_atom(&operands[0]), only_atom(&operands[1]))
            else {
                others.push((condition, span));
                continue;
            };
            let programs: Result<Vec<Program>, _> =
                operands.iter().map(|side| translator.program(side)).collect();
            let domain = match programs.and_then(|programs| Domain::of(&programs)) {
                // A join converts exactly, so these are not told apart.
                Ok(Domain::Dates) => Domain::Timestamps,
                domain => domain.map_err(|cause| translator.type_error(*span, cause))?,
            };
            equalities.push([(a, left), (b, right)].map(|(atom, expr)| {
                let side = Side { atom, expr, domain };
                sides.iter().position(|known| *known == side).unwrap_or_else(|| {
                    sides.push(side);
                    sides.len() - 1
                })
            }));
        }
        let factors = translator.aggregates.iter().flat_map(|own| own.terms.iter().flatten());
        let exprs = (items.iter().map(|item| &item.expr))
            .chain(others.iter().map(|(condition, _)| *condition))
            .chain(sides.iter().map(|side| side.expr))
            .chain(factors);
        let mut uses: BTreeMap<Col, usize> = BTreeMap::new();
        for &col in exprs.flat_map(Expr::variables) {
            *uses.entry(col).or_default() += 1;
        }
        let mut links = UnionFind::<usize>::new(sides.len());
        equalities.into_iter().for_each(|[a, b]| {
            links.union(a, b);
        });
        let mut classes: BTreeMap<usize, Vec<Side<'_>>> = BTreeMap::new();
        sides
            .into_iter()
            .enumerate()
            .for_each(|(index, side)| classes.entry(links.find_mut(index)).or_default().push(side));
        classes.into_values().for_each(|class| assembler.join(class, &uses));

        for (condition, &span) in others {
            let condition = assembler.named(condition);
            if !assembler.lies_within_one_atom(&condition) {
                let message = "a condition across tables can be maintained only if it is an \
                               equality between two tables' values; select the columns, and \
                               filter the result";
                return translator.source.refuse_at(span, message);
            }
            assembler.conditions.push(condition);
        }

        Ok(assembler)
    }

    fn fresh(&mut self, stem: &str) -> String {
        let name = unused_name(stem, |name| self.names.contains(name));
        self.names.insert(name.clone());
        name
    }

    /// A column's own name, or `alias.column` where another table has that name too.
    fn column_name(&mut self, col: Col, class: &[Col]) -> String {
        let (translator, name) = (self.translator, self.translator.column(col).name());
        let mut namesakes =
            (0..translator.atoms.len()).filter_map(|atom| translator.known_column(atom, name));
        if namesakes.all(|other| other == col || class.contains(&other)) {
            self.fresh(name)
        } else {
            self.fresh(&format!("{}.{name}", translator.atoms[col.atom].alias))
        }
    }

    /// Gives equal sides one variable. The columns that have its type are that variable, and any
    /// other side computes it, since `7 / 2` is not `7.0 / 2`.
    fn join(&mut self, mut class: Vec<Side<'_>>, uses: &BTreeMap<Col, usize>) {
        // The first side gives the type. That decides the plan, so it must not go by the order of FROM.
        class.sort_by_cached_key(|side| {
            let ty = self.translator.type_of(side.expr);
            (
                !matches!(side.expr, Expr::Variable(_)),
                !ty.is_integer(),
                format!("{ty:?}"),
                side.atom,
            )
        });
        let programs: Vec<Program> =
            class.iter().filter_map(|side| self.translator.program(side.expr).ok()).collect();
        let ty = join_type(&programs).ok();
        let own_column = |side: &Side<'_>| match side.expr {
            Expr::Variable(col) if !self.columns.contains_key(col) => {
                // The spelling of a cell matters only if something besides the join reads it.
                let own = self.translator.type_of(side.expr);
                (Some(own) == ty || own == ExprType::Cell && uses[col] == 1).then_some(*col)
            }
            _ => None,
        };
        let columns: Vec<Col> = class.iter().filter_map(own_column).collect();
        let joined: Vec<Col> =
            class.iter().flat_map(|side| side.expr.variables()).copied().collect();
        let name = match columns.first() {
            Some(&col) => self.column_name(col, &joined),
            None => self.fresh("join_key"),
        };
        for Side { atom, expr, .. } in class {
            match expr {
                Expr::Variable(col) if columns.contains(col) => {
                    self.columns.insert(*col, name.clone());
                }
                _ => self.computed.push((atom, expr.clone(), name.clone())),
            }
        }
    }

    fn named(&mut self, expr: &Scalar) -> Expr<String> {
        expr.map(|&col| {
            self.columns.get(&col).cloned().unwrap_or_else(|| {
                let name = self.column_name(col, &[]);
                self.columns.insert(col, name.clone());
                name
            })
        })
    }

    fn lies_within_one_atom(&self, expr: &Expr<String>) -> bool {
        let variables = expr.variables();
        let has = |atom: usize, variable: &String| {
            self.columns
                .range(Col { atom, column: 0 }..Col { atom: atom + 1, column: 0 })
                .any(|(_, name)| name == variable)
        };
        (0..self.translator.atoms.len())
            .any(|atom| variables.iter().all(|variable| has(atom, variable)))
    }

    pub(crate) fn head(&self) -> &[String] {
        &self.head
    }

    /// The variable that stands for an expression, if one does.
    fn variable(&mut self, expr: &Scalar) -> Option<String> {
        match self.named(expr) {
            Expr::Variable(name) => Some(name),
            _ => self
                .computed
                .iter()
                .find(|(_, known, name)| known == expr && self.shown.contains(name))
                .map(|(_, _, name)| name.clone()),
        }
    }

    /// Makes an expression within one table a free variable.
    pub(crate) fn add_to_head(&mut self, expr: &Scalar, name: &str) {
        let variable = self.variable(expr).unwrap_or_else(|| {
            let name = self.fresh(name);
            self.shown.insert(name.clone());
            self.computed.push((
                only_atom(expr).flatten().unwrap_or(0),
                expr.clone(),
                name.clone(),
            ));
            name
        });
        if !self.head.contains(&variable) {
            self.head.push(variable);
        }
    }

    /// Makes free each largest part of an expression that lies within one table.
    pub(crate) fn add_parts_to_head(&mut self, expr: &Scalar, name: &str) {
        if only_atom(expr).is_some_and(|atom| atom.is_some()) {
            return self.add_to_head(expr, name);
        }
        self.add_operands_to_head(expr, name, expr.has(Op::Divide));
    }

    fn add_operands_to_head(&mut self, expr: &Scalar, name: &str, divides: bool) {
        let Expr::Call(_, operands) = expr else { return };
        for operand in operands {
            // Storage holds 2.0 as 2. Where no type tells them apart, a division needs the cells.
            let needs_cells = divides
                && matches!(operand, Expr::Call(..))
                && matches!(self.translator.type_of(operand), ExprType::Number | ExprType::Cell);
            match only_atom(operand) {
                Some(Some(_)) if !needs_cells => self.add_to_head(operand, name),
                _ => self.add_operands_to_head(operand, name, divides),
            }
        }
    }

    /// Makes free each join variable that a free column is converted to. The result is the same, and
    /// the join stays at the top of the order, as it would if the types were alike.
    fn close_head(&mut self) {
        for (_, expr, name) in &self.computed {
            let Expr::Variable(col) = expr else { continue };
            let free = self.columns.get(col).is_some_and(|own| self.head.contains(own));
            if free && !self.head.contains(name) {
                self.head.push(name.clone());
            }
        }
    }

    /// Rewrites an expression to read only free variables and aggregates.
    pub(crate) fn over_head(&mut self, item: &Item) -> Result<Expr<String>, Error> {
        match (
            self.variable(&item.expr).filter(|variable| self.head.contains(variable)),
            &item.expr,
        ) {
            (Some(variable), _) => Ok(Expr::Variable(variable)),
            (None, Expr::Variable(col)) => {
                let message = format!(
                    "{} has no single value in a row of the result; add it to GROUP BY or the \
                     DISTINCT list, or aggregate it",
                    self.translator.column(*col).name()
                );
                Err(self.translator.source.error(ErrorKind::Name, item.span, message))
            }
            (None, Expr::Call(op, arguments)) => {
                let arguments = arguments.iter().map(|argument| {
                    self.over_head(&Item {
                        expr: argument.clone(),
                        name: String::new(),
                        span: item.span,
                    })
                });
                Ok(Expr::Call(*op, arguments.collect::<Result<_, _>>()?))
            }
            (None, other) => Ok(self.named(other)),
        }
    }

    pub(crate) fn finish(mut self, name: &str, mut select: Select<String>) -> Result<Query, Error> {
        self.close_head();
        let translator = self.translator;
        for Aggregate { function, terms } in &translator.aggregates {
            let terms = terms
                .iter()
                .map(|term| term.iter().map(|factor| self.named(factor)).collect())
                .collect();
            select.aggregates.push(Aggregate { function: *function, terms });
        }
        let computed: Vec<(usize, String, Expr<String>)> = self
            .computed
            .clone()
            .into_iter()
            .map(|(atom, expr, name)| (atom, name, self.named(&expr)))
            .collect();
        let mut builder = Query::builder(name).head(&self.head).select(select);
        for (atom, occurrence) in translator.atoms.iter().enumerate() {
            let table = translator.table(atom);
            let terms = self
                .columns
                .iter()
                .filter(|(col, _)| col.atom == atom)
                .map(|(col, name)| (translator.column(*col).name(), name.as_str()));
            let own = computed
                .iter()
                .filter(|(home, ..)| *home == atom)
                .map(|(_, name, expr)| (name.clone(), expr.clone()));
            builder = builder
                .named_atom(translator.schema.mark(table), &table.name, terms)
                .schema(table.columns.clone(), table.key.clone())
                .extend_atom(own.collect(), occurrence.existential);
        }
        let mut query =
            self.conditions.into_iter().fold(builder, QueryBuilder::condition).build()?;
        for atom in (0..translator.atoms.len()).filter(|&atom| translator.table(atom).append_only) {
            query.set_append_only(query.atom(AtomId::new(atom)).relation());
        }
        Ok(query)
    }
}
