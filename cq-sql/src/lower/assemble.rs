//! Turns columns into variables, and puts the query together.
//!
//! What equalities across tables tie together becomes one variable. An expression within one table
//! that is joined on, grouped by or selected becomes a variable that its atom computes.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use cq_syntax::{
    Aggregate, AtomId, Definition, Derivation, Error, Expr, Function, Query, QueryBuilder, Select,
    SortKey, find_name, unused_name,
};
use cq_value::{Program, Type, join_type};

use crate::logical::aggregate_call::AggregateKind;
use crate::logical::block::{
    Col, Condition, Item, Member, OrderKey, QueryBlock, Reader, Scalar, aggregates_in,
    has_aggregate, only_atom,
};
use crate::logical::plan::LogicalPlan;
use crate::lower::equalities::{JoinClass, Side, join_classes};

/// A derived table, as a query reads it.
#[derive(Clone)]
pub(crate) struct Lowered {
    pub(crate) name: String,
    pub(crate) derivation: Arc<Derivation>,
}

/// The query of a block that a view tree can take. `derived` has the table of each atom that is derived.
pub(crate) fn assemble(
    plan: &LogicalPlan<'_>,
    name: &str,
    block: &QueryBlock,
    derived: &HashMap<usize, Lowered>,
) -> Result<Query, Error> {
    let natives = block.outputs.iter().map(|item| plan.native(&item.expr)).collect();
    let mut assembler = Assembler::new(plan, block)?;
    for group in block.groups.iter().flatten() {
        assembler.add_to_head(&group.expr, &group.name);
    }
    let duplicates = !block.distinct && block.groups.is_none();
    let mut select = Select {
        duplicates,
        natives,
        offset: block.offset,
        limit: block.limit,
        partition: if block.is_limited() { block.partition } else { 0 },
        ..Select::default()
    };
    if duplicates {
        for item in block.results() {
            assembler.add_parts_to_head(&item.expr, &item.name, block.reader);
        }
    }
    if block.distinct {
        for item in &block.outputs {
            assembler.add_parts_to_head(&item.expr, &item.name, Reader::User);
        }
    }
    for item in &block.outputs {
        select.outputs.push((item.name.clone(), assembler.over_head(item)?));
    }
    select.having = block.having.as_ref().map(|having| assembler.over_head(having)).transpose()?;
    for &OrderKey { ref item, descending, nulls_first } in &block.order {
        select.order.push(SortKey { expr: assembler.over_head(item)?, descending, nulls_first });
    }
    assembler.finish(name, select, derived)
}

/// Whether a column can stand for a variable of another type.
fn is_stored_alike(column: Type, variable: Type) -> bool {
    let is_plain_integer = |ty: Type| matches!(ty, Type::SmallInteger | Type::Integer);
    column == variable
        || is_plain_integer(column) && is_plain_integer(variable)
        || (column, variable) == (Type::UndeclaredText, Type::Text)
}

struct Assembler<'a> {
    plan: &'a LogicalPlan<'a>,
    block: &'a QueryBlock,
    aggregates: Vec<UsedAggregate>,
    /// The variables in which NULL joins NULL.
    matching_null: Vec<String>,
    /// The variable of each column in use.
    columns: BTreeMap<Col, String>,
    computed: Vec<Computed>,
    names: BTreeSet<String>,
    conditions: Vec<Expr<String>>,
    head: Vec<String>,
}

/// One of the statement's aggregates that the block has.
#[derive(Clone)]
struct UsedAggregate {
    /// `None` for the count that a total gets if it has no other.
    index: Option<usize>,
    products: Aggregate<Col>,
}

/// A variable that an atom computes.
#[derive(Clone)]
struct Computed {
    atom: usize,
    expr: Scalar,
    name: String,
    /// Whether it is its expression converted for a join, rather than as it is.
    is_join_key: bool,
}

fn used_aggregates(plan: &LogicalPlan<'_>, block: &QueryBlock) -> Vec<UsedAggregate> {
    let mut used: Vec<UsedAggregate> = Vec::new();
    for index in block.results().flat_map(|item| aggregates_in(&item.expr)) {
        let call = &plan.aggregates[index];
        let (AggregateKind::Plain(function), Some(terms)) = (call.kind, plan.products(call)) else {
            unreachable!("the block has been split until its aggregates are sums of products")
        };
        if used.iter().all(|known| known.index != Some(index)) {
            used.push(UsedAggregate {
                index: Some(index),
                products: Aggregate { function, terms },
            });
        }
    }
    // A total has its one row even if nothing reads an aggregate.
    if block.is_total() && used.is_empty() {
        let count = Aggregate { function: Function::Count, terms: vec![Vec::new()] };
        used.push(UsedAggregate { index: None, products: count });
    }
    used
}

impl<'a> Assembler<'a> {
    /// Makes the variables of the joins, and names the conditions.
    fn new(plan: &'a LogicalPlan<'a>, block: &'a QueryBlock) -> Result<Self, Error> {
        let aggregates = used_aggregates(plan, block);
        let classes = join_classes(plan, &block.conditions)?;
        let filters = block.conditions.iter().filter(|condition| !condition.is_join());
        let filters = Vec::from_iter(filters.map(Condition::as_filter));

        let items = block.results().chain(block.groups.iter().flatten()).map(|item| &item.expr);
        let sides = classes.iter().flat_map(|class| &class.sides).map(|side| side.expr);
        let factors = aggregates.iter().flat_map(|own| own.products.terms.iter().flatten());
        let mut uses: BTreeMap<Col, usize> = BTreeMap::new();
        for &col in items.chain(&filters).chain(sides).chain(factors).flat_map(Expr::variables) {
            *uses.entry(col).or_default() += 1;
        }

        let mut assembler = Self {
            plan,
            block,
            aggregates,
            matching_null: Vec::new(),
            columns: BTreeMap::new(),
            computed: Vec::new(),
            names: ["_".to_owned()].into(),
            conditions: Vec::new(),
            head: Vec::new(),
        };
        for JoinClass { sides, matches_null } in classes {
            let name = assembler.join(sides, &uses);
            if matches_null {
                assembler.matching_null.push(name);
            }
        }
        for filter in &filters {
            let condition = assembler.named(filter);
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
        let plan = self.plan;
        let name = self.plan.column(col).name();
        let mut namesakes = self.block.members.iter().filter_map(|member| {
            let names = plan.table(member.atom).columns.iter().map(|own| own.name());
            Some(Col { atom: member.atom, column: find_name(names, name)? })
        });
        if namesakes.all(|other| other == col || class.contains(&other)) {
            self.fresh(name)
        } else {
            self.fresh(&format!("{}.{name}", plan.atoms[col.atom].alias))
        }
    }

    /// Gives equal sides one variable. The columns that have its type are that variable, and any
    /// other side computes it, since `7 / 2` is not `7.0 / 2`.
    fn join(&mut self, mut class: Vec<Side<'_>>, uses: &BTreeMap<Col, usize>) -> String {
        // The first side gives the type. That decides the plan, so it must not go by the order of FROM.
        class.sort_by_cached_key(|side| {
            let ty = self.plan.type_of(side.expr);
            (
                !matches!(side.expr, Expr::Variable(_)),
                !ty.is_integer(),
                format!("{ty:?}"),
                side.atom,
            )
        });
        let programs: Vec<Program> =
            class.iter().filter_map(|side| self.plan.program(side.expr).ok()).collect();
        let ty = join_type(&programs).ok();
        let own_column = |side: &Side<'_>| match side.expr {
            Expr::Variable(col) if !self.columns.contains_key(col) => {
                // A value's spelling matters only if something besides the join reads it.
                let own = self.plan.type_of(side.expr);
                let is_alike = ty.is_some_and(|ty| is_stored_alike(own, ty));
                // Minus zero joins zero.
                let has_spellings = own.has_spellings() || own.is_float();
                let is_only_joined = uses[col] == 1 && (own == Type::Cell || has_spellings);
                (is_alike && !has_spellings || is_only_joined).then_some(*col)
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
                _ => self.computed.push(Computed {
                    atom,
                    expr: expr.clone(),
                    name: name.clone(),
                    is_join_key: true,
                }),
            }
        }
        name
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

    /// The variable that stands for an expression, if one does.
    fn variable(&mut self, expr: &Scalar) -> Option<String> {
        match self.named(expr) {
            Expr::Variable(name) => Some(name),
            _ => self
                .computed
                .iter()
                .find(|known| known.expr == *expr && !known.is_join_key)
                .map(|known| known.name.clone()),
        }
    }

    /// Makes an expression within one table a free variable.
    fn add_to_head(&mut self, expr: &Scalar, name: &str) {
        let variable = self.variable(expr).unwrap_or_else(|| {
            let name = self.fresh(name);
            let atom = only_atom(expr).unwrap_or(self.block.members[0].atom);
            self.computed.push(Computed {
                atom,
                expr: expr.clone(),
                name: name.clone(),
                is_join_key: false,
            });
            name
        });
        if !self.head.contains(&variable) {
            self.head.push(variable);
        }
    }

    /// Makes free each largest part of an expression that lies within one table.
    fn add_parts_to_head(&mut self, expr: &Scalar, name: &str, reader: Reader) {
        let is_passed_on = reader == Reader::Stage && self.plan.type_of(expr) == Type::Number;
        if !is_passed_on && only_atom(expr).is_some() {
            return self.add_to_head(expr, name);
        }
        self.add_operands_to_head(expr, name, is_passed_on || expr.calls("/"));
    }

    fn add_operands_to_head(&mut self, expr: &Scalar, name: &str, divides: bool) {
        let Expr::Call(_, operands) = expr else { return };
        for operand in operands {
            // Storage holds 2.0 as 2. Where no type tells them apart, a division needs the cells.
            let needs_cells = divides
                && matches!(operand, Expr::Call(..))
                && matches!(self.plan.type_of(operand), Type::Number | Type::Cell);
            match only_atom(operand) {
                Some(_) if !needs_cells => self.add_to_head(operand, name),
                _ => self.add_operands_to_head(operand, name, divides),
            }
        }
    }

    /// Makes free each join variable that a free column is converted to. The result is the same, and
    /// the join stays at the top of the order, as it would if the types were alike.
    fn close_head(&mut self) {
        for Computed { expr, name, .. } in &self.computed {
            let Expr::Variable(col) = expr else { continue };
            let free = self.columns.get(col).is_some_and(|own| self.head.contains(own));
            if free && !self.head.contains(name) {
                self.head.push(name.clone());
            }
        }
    }

    /// Rewrites an expression to read only free variables and aggregates.
    fn over_head(&mut self, item: &Item) -> Result<Expr<String>, Error> {
        if let Expr::Aggregate(index) = item.expr {
            let own = self.aggregates.iter().position(|known| known.index == Some(index));
            return Ok(Expr::Aggregate(own.expect("all aggregates have been gathered")));
        }
        let variable = (!has_aggregate(&item.expr)).then(|| self.variable(&item.expr)).flatten();
        match (variable.filter(|variable| self.head.contains(variable)), &item.expr) {
            (Some(variable), _) => Ok(Expr::Variable(variable)),
            (None, Expr::Variable(col)) => Err(self.plan.ungrouped(*col, item.span)),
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

    fn finish(
        mut self,
        name: &str,
        mut select: Select<String>,
        derived: &HashMap<usize, Lowered>,
    ) -> Result<Query, Error> {
        self.close_head();
        let plan = self.plan;
        for used in self.aggregates.clone() {
            let Aggregate { function, terms } = used.products;
            let terms = terms
                .iter()
                .map(|term| term.iter().map(|factor| self.named(factor)).collect())
                .collect();
            select.aggregates.push(Aggregate { function, terms });
        }
        let mut computed: BTreeMap<usize, Vec<(String, Expr<String>)>> = BTreeMap::new();
        for Computed { atom, expr, name, .. } in self.computed.clone() {
            computed.entry(atom).or_default().push((name, self.named(&expr)));
        }
        let mut builder = Query::builder(name).head(&self.head).select(select);
        for &Member { atom, existential } in &self.block.members {
            let table = plan.table(atom);
            let name = derived.get(&atom).map_or(&table.name, |lowered| &lowered.name);
            let terms = self
                .columns
                .iter()
                .filter(|(col, _)| col.atom == atom)
                .map(|(col, name)| (plan.column(*col).name(), name.as_str()));
            builder = builder
                .named_atom(plan.schema.mark(table), name, terms)
                .schema(table.columns.clone(), table.key.clone())
                .computing(computed.remove(&atom).unwrap_or_default());
            if existential {
                builder = builder.existential();
            }
        }
        let mut query =
            self.conditions.into_iter().fold(builder, QueryBuilder::condition).build()?;
        let mut relations = Vec::new();
        for (position, member) in self.block.members.iter().enumerate() {
            let table = plan.table(member.atom);
            let relation = query.atom(AtomId::new(position)).relation();
            if table.append_only {
                query.set_append_only(relation);
            }
            if let Some(lowered) = derived.get(&member.atom) {
                let columns = table.columns.clone();
                relations.push(Definition {
                    relation,
                    columns,
                    derivation: lowered.derivation.clone(),
                });
            }
        }
        for name in &self.matching_null {
            query.set_matches_null(query.find_variable(name).expect("some atom has each variable"));
        }
        Ok(if relations.is_empty() { query } else { query.with_derived(relations) })
    }
}
