//! How a tuple of the core query, with its annotation, becomes a result row.

use cq_block::Codec;

use cq_syntax::{Aggregate, AtomId, Column, Expr, Function, Native, Query, Select, Type, VarId};
use cq_value::{Program, Slot};

use crate::define::aggregates::Aggregates;
use crate::define::fallout::Fallout;
use crate::define::schema::find_column;
use crate::define::shape::Shape;
use crate::error::{Error, ErrorKind};

/// The part of a stage that comes after the join.
#[derive(Clone, Debug)]
pub struct Output {
    /// The columns of a result row.
    pub columns: Vec<Column>,
    /// Per variable of the core query, its position in a binding. The columns come first.
    pub slots: Vec<usize>,
    /// Each column's codec, if rows are just the tuples' words: no aggregate, copy or expression.
    pub plain: Option<Vec<Codec>>,
    /// Whether different tuples always give different rows.
    pub injective: bool,
    /// Whether there is one row even without a tuple: aggregates with no GROUP BY.
    pub is_ungrouped: bool,
    /// Who takes the rows.
    pub consumer: Consumer,
    /// The query's own select list, order and limit.
    pub select: Select,
    /// The lanes that the aggregates are read from.
    pub aggregates: Aggregates,
    /// The columns, then the sort keys. Their inputs are the core variables, then the aggregates.
    pub programs: Vec<Program>,
    /// The condition on a whole tuple, with the same inputs as the columns.
    pub having: Option<Program>,
    /// The type of each input.
    pub types: Vec<Type>,
    /// The codec of each.
    codecs: Vec<Codec>,
    /// Whether making a row can fail.
    pub can_fail: bool,
    /// How many of the inputs are variables.
    pub variables: usize,
    /// The columns in which a failure can go on to a ranking or a derived table. In any other it spoils the view.
    pub fallible: Vec<usize>,
    /// Whether a row can go on to a derived table although it is unknown whether it is there.
    pub passes_marks: bool,
    /// The columns that go on as cells, since the derived table has no type for them.
    pub spelled: Vec<usize>,
}

/// Who takes the rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Consumer {
    /// The user, through a listing or a feed.
    User,
    /// The operator of a derived table.
    DerivedTable,
    /// Another view adds them up, so each row ends in its tuple's whole annotation.
    Combiner,
}

impl Output {
    /// Lists the head's variables, each once, and then the annotation.
    pub(crate) fn partial(query: &Query, shape: &Shape) -> Result<Self, Error> {
        let outputs = head_variables(query)
            .into_iter()
            .map(|variable| (String::new(), Expr::Variable(variable)));
        let output = Self::new(
            &query.with_select(Select { outputs: outputs.collect(), ..Select::default() }),
            shape,
        )?;
        // Without an annotation, the rows are plain tuples to the combiner too.
        if shape.aggregates.measures().sums == 0 {
            return Ok(output);
        }
        Ok(Self { consumer: Consumer::Combiner, plain: None, ..output })
    }

    pub(crate) fn new(query: &Query, shape: &Shape) -> Result<Self, Error> {
        let select = query.select().cloned().unwrap_or_else(|| {
            let outputs = query.head().iter().map(|&variable| {
                (query.variable_name(variable).to_owned(), Expr::Variable(variable))
            });
            Select { outputs: outputs.collect(), ..Select::default() }
        });
        let core = &shape.core;
        let variables = core.variables().len();
        let own_type = |variable: VarId| {
            let own = query.find_variable(core.variable_name(variable));
            own.map_or(Type::Cell, |own| shape.variable_types[own.index()])
        };
        let types: Vec<Type> =
            core.variables().map(own_type).chain(shape.aggregates.types()).collect();
        let resolve = |slot: Slot| match slot {
            Slot::Variable(variable) => {
                let position = core
                    .find_variable(query.variable_name(variable))
                    .expect("outputs read head variables")
                    .index();
                Program::input(position, types[position])
            }
            Slot::Aggregate(index) => Program::input(variables + index, types[variables + index]),
        };
        let compile = |expr: &Expr| Program::compile(expr, &resolve).map_err(invalid);
        let having =
            select.having.as_ref().map(|having| compile(having)?.condition().map_err(invalid));
        let exprs = select
            .outputs
            .iter()
            .map(|(_, expr)| expr)
            .chain(select.order.iter().map(|key| &key.expr));
        let programs: Vec<Program> = exprs.map(compile).collect::<Result<_, _>>()?;
        let columns: Vec<Column> = select
            .outputs
            .iter()
            .enumerate()
            .map(|(column, (name, _))| {
                let native = select.natives.get(column).and_then(Option::as_ref);
                Column::new(name, shown_type(programs[column].ty(), native))
            })
            .collect();
        let shown: Vec<Option<usize>> =
            programs[..columns.len()].iter().map(Program::as_input).collect();
        let simple = !select.duplicates
            && select.aggregates.is_empty()
            && select.having.is_none()
            && !select.is_ordered()
            && shape.aggregates.lanes.is_empty();
        let shown: Option<Vec<usize>> = shown.into_iter().collect();
        let is_distinct =
            |shown: &Vec<usize>| (1..shown.len()).all(|at| !shown[..at].contains(&shown[at]));
        let shown = shown.filter(|shown| simple && is_distinct(shown));
        let mut slots = vec![0; variables];
        let first = shown.as_deref().unwrap_or_default();
        let others = (0..variables).filter(|variable| !first.contains(variable));
        for (slot, variable) in first.iter().copied().chain(others).enumerate() {
            slots[variable] = slot;
        }
        let having = having.transpose()?;
        let is_ungrouped = !select.aggregates.is_empty() && core.head().is_empty();
        let marks_rows =
            shape.readings.iter().any(|reading| reading.fallouts.contains(Fallout::Row));
        let fallible_inputs = fallible_inputs(shape, marks_rows);
        let is_fallible = |program: &Program| {
            program.can_fail_on_sound_cells()
                || program.inputs().into_iter().any(|input| fallible_inputs[input])
        };
        // Under a limit, a row's place must be known: its partition, its sort keys, and whether it is there.
        let fallible =
            (select.partition..columns.len()).filter(|&column| is_fallible(&programs[column]));
        let may_doubt_rows =
            marks_rows && !is_ungrouped || having.as_ref().is_some_and(is_fallible);
        Ok(Self {
            fallible: fallible.collect(),
            passes_marks: may_doubt_rows && !select.is_limited(),
            spelled: Vec::new(),
            slots,
            injective: is_injective(query, &select),
            plain: shown.map(|shown| {
                shown.iter().map(|&variable| Codec::new(types[variable].declared())).collect()
            }),
            is_ungrouped,
            can_fail: programs.iter().chain(&having).any(Program::can_fail),
            having,
            aggregates: shape.aggregates.clone(),
            consumer: Consumer::User,
            columns,
            select,
            programs,
            codecs: types.iter().map(|ty| Codec::new(ty.declared())).collect(),
            types,
            variables,
        })
    }

    /// Whether its stage is a part of a nested view.
    pub fn is_inner(&self) -> bool {
        self.consumer == Consumer::DerivedTable
    }

    /// What must look at each tuple to tell whether it is in the user's result, if anything must. The tree may hold
    /// the tuples of a join in linear space, but this takes a step for each.
    pub(crate) fn sieve(&self) -> Option<&'static str> {
        match &self.select {
            _ if self.is_inner() => None,
            select if select.having.is_some() && select.duplicates => {
                Some("a condition across tables")
            }
            select if select.having.is_some() => Some("HAVING"),
            select if select.is_limited() => Some("LIMIT"),
            _ => None,
        }
    }

    /// The position of the result column with this name.
    pub fn find(&self, name: &str) -> Result<usize, Error> {
        find_column("the result", &self.columns, name)
    }

    /// The type of a column, if there is one at this position.
    pub fn column_type(&self, column: usize) -> Option<Type> {
        self.programs[..self.columns.len()].get(column).map(Program::ty)
    }

    /// The codec of a variable of the core query.
    #[inline]
    pub fn codec(&self, variable: VarId) -> Codec {
        self.codecs[variable.index()]
    }

    /// Whether some column or HAVING computes on aggregates, so that they can change unseen.
    pub(crate) fn computes_on_aggregates(&self) -> bool {
        let shown = |aggregate: usize| {
            self.programs
                .iter()
                .any(|program| program.as_input() == Some(self.variables + aggregate))
        };
        !(0..self.select.aggregates.len()).all(shown)
    }

    /// Whether a step may remove a row through one tuple, and add the same row through another. That
    /// depends on whether the plan has hidden variables, and whether the step both adds and removes.
    pub fn changes_may_cancel(&self, has_hidden: bool, goes_both_ways: impl Fn() -> bool) -> bool {
        // A group that grows gives up its old row, so there even inserts alone remove some.
        let differ_in_unshown_groups =
            !self.injective && (!self.select.duplicates || goes_both_ways());
        let differ_in_hidden_variables = has_hidden && goes_both_ways();
        differ_in_unshown_groups || differ_in_hidden_variables
    }

    /// The parts of its expressions that read an undeclared cell of this atom's rows, and can fail in no other way.
    pub(crate) fn checks(&self, query: &Query, shape: &Shape, atom: AtomId) -> Vec<Program> {
        // The columns of a group that HAVING rejects are never computed.
        let evaluated = self.having.as_ref().map_or(&self.programs[..], std::slice::from_ref);
        let own = |variable: VarId| shape.programs[atom.index()].get(&variable).cloned();
        let source = |input: usize| match input.checked_sub(self.variables) {
            None => own(query.find_variable(shape.core.variable_name(VarId::new(input)))?),
            Some(aggregate) => match &self.select.aggregates[aggregate] {
                Aggregate { function: Function::Min | Function::Max, terms } => {
                    let Expr::Variable(variable) = terms[0][0] else { return None };
                    own(variable)
                }
                _ => None,
            },
        };
        let parts = evaluated.iter().flat_map(Program::fallible_parts);
        parts
            .filter_map(|part| {
                source(part.inputs()[0]).map(|own| part.substitute(&|_| own.clone()))
            })
            .filter(|part| !part.can_fail_on_sound_cells())
            .collect()
    }

    /// The variable that a column shows, if it is not computed.
    pub fn variable(&self, column: usize) -> Option<VarId> {
        self.programs[column].as_input().filter(|&input| input < self.variables).map(VarId::new)
    }
}

/// The place of the failures of a result's expressions.
pub const RESULT_PLACE: &str = "an expression of the result";

fn invalid(cause: cq_value::Error) -> Error {
    ErrorKind::Value { place: RESULT_PLACE.into(), cause }.into()
}

/// Per variable of the core query and then per aggregate, whether a failure can come along in it.
fn fallible_inputs(shape: &Shape, marks_rows: bool) -> Vec<bool> {
    let mut fallible = vec![false; shape.core.variables().len()];
    for (_, atom) in shape.core.atoms() {
        let fallouts = &shape.readings[atom.relation().index()].fallouts;
        for (variable, &fallout) in atom.variables().zip(&fallouts.outputs) {
            fallible[variable.index()] |= fallout != Fallout::View;
        }
    }
    let is_carried = |&factor: &usize| {
        shape
            .readings
            .iter()
            .any(|reading| reading.fallouts.factors.get(factor) == Some(&Fallout::Value))
    };
    let formulas = shape.aggregates.formulas.iter();
    fallible.extend(
        formulas.map(|formula| marks_rows || formula.terms.iter().flatten().any(is_carried)),
    );
    fallible
}

/// A result's `CHAR` is plain text, unless a database pads it. A computed integer may have outgrown 32 bits.
fn shown_type(ty: Type, native: Option<&Native>) -> Option<Type> {
    match ty {
        Type::SmallInteger => Some(Type::Integer),
        _ if ty.is_text() => {
            Some(native.and_then(Native::padded_length).map_or(Type::Text, Type::ShownChar))
        }
        _ => ty.declared(),
    }
}

/// Whether the columns show each head variable, or the variables from which an atom computes it.
pub(crate) fn is_injective(query: &Query, select: &Select) -> bool {
    let shown = |variable: &VarId| {
        select.outputs.iter().any(|(_, expr)| *expr == Expr::Variable(*variable))
    };
    let computed = || query.atoms().flat_map(|(_, atom)| atom.computed());
    query.head().iter().all(|variable| {
        shown(variable)
            || computed()
                .any(|(own, expr)| own == variable && expr.variables().into_iter().all(shown))
    })
}

/// The head's variables, each once.
pub(crate) fn head_variables(query: &Query) -> Vec<VarId> {
    query.variables().filter(|variable| query.head().contains(variable)).collect()
}
