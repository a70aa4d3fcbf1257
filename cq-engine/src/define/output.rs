//! Turns a tuple of the core query, with its annotation, into a result row.

use cq_block::Codec;
use cq_storage::{Dictionary, Word};
use cq_syntax::{Aggregate, AtomId, Column, Expr, Function, Query, Select, Type, VarId};
use cq_value::{EvalError, Program, Slot, Sum, Value};
use cq_viewtree::Annotation;

use crate::define::aggregates::Aggregates;
use crate::define::schema::find_column;
use crate::define::shape::Shape;
use crate::error::{Error, ErrorKind};
use crate::update::ranking::{Ranked, SortValue};

#[derive(Clone, Debug)]
pub(crate) struct Output {
    pub(crate) columns: Vec<Column>,
    /// Per variable of the core query, its position in a binding. The columns come first.
    pub(crate) slots: Vec<usize>,
    /// Each column's codec, if rows are just the tuples' words: no aggregate, copy or expression.
    pub(crate) plain: Option<Vec<Codec>>,
    /// Whether different tuples always give different rows.
    pub(crate) injective: bool,
    /// Whether there is one row even without a tuple: aggregates with no GROUP BY.
    pub(crate) is_ungrouped: bool,
    pub(crate) consumer: Consumer,
    pub(crate) select: Select,
    pub(crate) aggregates: Aggregates,
    /// The columns, then the sort keys. Their inputs are the core variables, then the aggregates.
    programs: Vec<Program>,
    having: Option<Program>,
    types: Vec<Type>,
    variables: usize,
}

/// Who takes the rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Consumer {
    User,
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
            .zip(&programs)
            .map(|((name, _), program)| Column::new(name, shown_type(program.ty())))
            .collect();
        let shown: Vec<Option<usize>> =
            programs[..columns.len()].iter().map(Program::as_input).collect();
        let simple = !select.duplicates
            && select.aggregates.is_empty()
            && select.having.is_none()
            && !select.is_ordered();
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
        Ok(Self {
            slots,
            injective: is_injective(query, &select),
            plain: shown.map(|shown| {
                shown.iter().map(|&variable| Codec::new(types[variable].declared())).collect()
            }),
            is_ungrouped: !select.aggregates.is_empty() && core.head().is_empty(),
            having: having.transpose()?,
            aggregates: shape.aggregates.clone(),
            consumer: Consumer::User,
            columns,
            select,
            programs,
            types,
            variables,
        })
    }

    /// Whether its stage is a part of a nested view.
    pub(crate) fn is_inner(&self) -> bool {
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

    pub(crate) fn find(&self, name: &str) -> Result<usize, Error> {
        find_column("the result", &self.columns, name)
    }

    /// The type of a column, if there is one at this position.
    pub(crate) fn column_type(&self, column: usize) -> Option<Type> {
        self.programs[..self.columns.len()].get(column).map(Program::ty)
    }

    /// The codec of a variable of the core query.
    pub(crate) fn codec(&self, variable: VarId) -> Codec {
        Codec::new(self.types[variable.index()].declared())
    }

    pub(crate) fn can_fail(&self) -> bool {
        self.programs.iter().chain(&self.having).any(Program::can_fail)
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
    pub(crate) fn changes_may_cancel(&self, has_hidden: bool, goes_both_ways: bool) -> bool {
        // A group that grows gives up its old row, so there even inserts alone remove some.
        let removes_and_adds = goes_both_ways || !self.select.duplicates;
        let differ_in_unshown_groups = !self.injective && removes_and_adds;
        let differ_in_hidden_variables = has_hidden && goes_both_ways;
        differ_in_unshown_groups || differ_in_hidden_variables
    }

    /// Whether no result row can tell that a row's annotation has changed in this way.
    pub(crate) fn looks_alike(&self, old: &Annotation, new: &Annotation) -> bool {
        if self.consumer == Consumer::Combiner || self.select.duplicates {
            return old == new;
        }
        self.aggregates.look_alike(old, new)
    }

    /// The parts of its expressions that this atom's rows decide alone, and that can fail.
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
            .collect()
    }

    /// The variable that a column shows, if it is not computed.
    pub(crate) fn variable(&self, column: usize) -> Option<VarId> {
        self.programs[column].as_input().filter(|&input| input < self.variables).map(VarId::new)
    }

    /// The row for a tuple, followed by its sort keys; `None` if HAVING rejects it. An expression
    /// that fails gives NULL, and the first failure is kept in `error`.
    pub(crate) fn row(
        &self,
        binding: &[Word],
        annotation: &Annotation,
        dictionary: &Dictionary,
        error: &mut Option<Error>,
    ) -> Option<Vec<Value>> {
        let input = |position: usize| match position.checked_sub(self.variables) {
            Some(aggregate) => self.aggregates.read(aggregate, annotation),
            None => {
                self.codec(VarId::new(position)).decode(binding[self.slots[position]], dictionary)
            }
        };
        let mut note = |failure: EvalError| {
            error.get_or_insert_with(|| failed(failure));
        };
        let kept = self
            .having
            .as_ref()
            .is_none_or(|having| having.holds(&input).map_err(&mut note).unwrap_or(false));
        let cells = self
            .programs
            .iter()
            .map(|program| program.eval(&input).map_err(&mut note).unwrap_or_default());
        let mut row: Vec<Value> = kept.then(|| cells.collect())?;
        if self.is_inner() {
            for (cell, program) in row[..self.columns.len()].iter_mut().zip(&self.programs) {
                *cell = spelled(cell, program.ty());
            }
        }
        if self.consumer == Consumer::Combiner {
            row.extend(annotation.sums.iter().map(Sum::to_value));
            let types = self.aggregates.extremum_types();
            row.extend(annotation.extrema.iter().zip(types).map(|(extreme, ty)| {
                extreme.as_ref().map_or(Value::Null, |extreme| spelled(extreme.value(), ty))
            }));
        }
        Some(row)
    }

    /// How often a tuple's row is in the result. Beyond 64 bits nobody could list the difference.
    pub(crate) fn copies(&self, annotation: &Annotation) -> u128 {
        if self.select.duplicates {
            annotation.sums[0].to_decimal().to_u128().unwrap_or(u128::MAX)
        } else {
            1
        }
    }

    /// Takes the sort keys off a row, and gives its place in the order.
    pub(crate) fn rank(&self, mut row: Vec<Value>) -> Ranked {
        let keys = row.drain(self.columns.len()..).zip(&self.programs[self.columns.len()..]);
        let keys = keys.zip(&self.select.order).map(|((value, program), key)| {
            SortValue::new(value, program.ty(), key.descending, key.nulls_first)
        });
        Ranked { keys: keys.collect(), row }
    }
}

/// A value as it is given to another view. A word cannot tell 2.0 from 2, but its spelling can.
pub(crate) fn spelled(value: &Value, ty: Type) -> Value {
    match value {
        Value::Decimal(number) if ty == Type::Number => format!("{number:.1}").into(),
        _ => value.clone(),
    }
}

fn failed(error: EvalError) -> Error {
    ErrorKind::Value { place: "an expression of the result".into(), cause: error.cause }.into()
}

fn invalid(cause: cq_value::Error) -> Error {
    failed(EvalError { input: None, cause })
}

/// A result has no padding left, so its `CHAR` is plain text. A computed integer may have outgrown 32 bits.
fn shown_type(ty: Type) -> Option<Type> {
    match ty {
        Type::SmallInteger => Some(Type::Integer),
        _ if ty.is_text() => Some(Type::Text),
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
