//! Turns columns into variables, and puts the query together.
//!
//! What equalities across tables tie together becomes one variable. An expression within one table
//! that is joined on, grouped by or selected becomes a variable that its atom computes.

use std::collections::{BTreeMap, BTreeSet};

use cq_syntax::internal::{Aggregate, Expr, Op, Select, unused_name};
use cq_syntax::{Comparison, Error, ErrorKind, Query, Type};
use petgraph::unionfind::UnionFind;

use crate::aggregate::only_atom;
use crate::scope::{Col, Scalar, Translator};
use crate::select::Item;

pub(crate) struct Assembler<'a> {
    translator: &'a Translator<'a>,
    /// The variable of each column in use.
    columns: BTreeMap<Col, String>,
    /// The atom, the expression and the variable.
    computed: Vec<(usize, Scalar, String)>,
    names: BTreeSet<String>,
    conditions: Vec<Expr<String>>,
    head: Vec<String>,
}

impl<'a> Assembler<'a> {
    pub(crate) fn new(translator: &'a Translator<'a>) -> Result<Self, Error> {
        let mut assembler = Self {
            translator,
            columns: BTreeMap::new(),
            computed: Vec::new(),
            names: ["_".to_owned()].into(),
            conditions: Vec::new(),
            head: Vec::new(),
        };
        let (mut sides, mut equalities, mut others) =
            (Vec::<(usize, &Scalar)>::new(), Vec::new(), Vec::new());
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
            equalities.push([(a, left), (b, right)].map(|side| {
                sides.iter().position(|known| *known == side).unwrap_or_else(|| {
                    sides.push(side);
                    sides.len() - 1
                })
            }));
        }
        let mut links = UnionFind::<usize>::new(sides.len());
        equalities.into_iter().for_each(|[a, b]| {
            links.union(a, b);
        });
        let mut classes: BTreeMap<usize, Vec<(usize, &Scalar)>> = BTreeMap::new();
        sides
            .into_iter()
            .enumerate()
            .for_each(|(index, side)| classes.entry(links.find_mut(index)).or_default().push(side));
        classes.into_values().for_each(|class| assembler.join(class));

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

    fn join(&mut self, mut class: Vec<(usize, &Scalar)>) {
        class.sort_by_key(|(atom, _)| *atom);
        let columns: Vec<Col> = class
            .iter()
            .filter_map(|(_, side)| if let Expr::Variable(col) = side { Some(*col) } else { None })
            .collect();
        // `7 / 2` is not `7.0 / 2`, so equal columns of different types keep their own variables.
        let ty = |col: &Col| self.translator.column(*col).ty().filter(|&ty| ty != Type::Integer);
        let alike = columns.windows(2).all(|pair| ty(&pair[0]) == ty(&pair[1]));
        let name = match columns.first().filter(|_| alike) {
            Some(&col) => self.column_name(col, &columns),
            None => self.fresh("join_key"),
        };
        for (atom, side) in class {
            match side {
                Expr::Variable(col) if alike => drop(self.columns.insert(*col, name.clone())),
                _ => self.computed.push((atom, side.clone(), name.clone())),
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
                .find(|(_, known, name)| known == expr && self.head.contains(name))
                .map(|(_, _, name)| name.clone()),
        }
    }

    /// Makes an expression within one table a free variable.
    pub(crate) fn add_to_head(&mut self, expr: &Scalar, name: &str) {
        let variable = self.variable(expr).unwrap_or_else(|| {
            let name = self.fresh(name);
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
        match (only_atom(expr), expr) {
            (Some(Some(_)), _) => self.add_to_head(expr, name),
            (None, Expr::Call(_, arguments)) => {
                arguments.iter().for_each(|argument| self.add_parts_to_head(argument, name))
            }
            _ => {}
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
        self.conditions
            .into_iter()
            .fold(builder, |builder, condition| builder.condition(condition))
            .build()
    }
}
