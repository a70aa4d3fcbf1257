//! One entry of the table of functions.

use std::fmt;

use cq_syntax::{Dialect, Session, Type};

use super::call::Call;
use super::parameter::Parameter;
use crate::error::Error;
use crate::expression::{Code, Program, common_type, text_type};
use crate::value::Value;

/// Computes a function's value. Each operand has the type of its parameter.
pub(super) type Kernel = fn(&Call<'_>) -> Result<Value, Error>;

/// One overload of a function or an operator.
pub struct Function {
    /// With spaces between them.
    names: &'static str,
    /// `None` if both have it.
    dialect: Option<Dialect>,
    parameters: &'static [Parameter],
    /// That of any further operands.
    rest: Option<Parameter>,
    returns: Returns,
    kernel: Kernel,
    /// If not, it is NULL where any operand is.
    takes_null: bool,
    failure: Failure,
    /// The position of the operand that it works on, if the others are settings that can be wrong, such as a pattern.
    subject: Option<usize>,
}

/// The type of a function's values.
#[derive(Clone, Copy)]
pub(super) enum Returns {
    Fixed(Type),
    /// Text under its operands' collation.
    Text,
    /// An instant in the session's zone.
    Instant,
    /// That of the operand at this position.
    Like(usize),
    Rule(fn(&[Program], Dialect) -> Type),
}

/// Where a function can fail, even with good settings.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Failure {
    Never,
    /// SQLite gives NULL in its place.
    InPostgres,
    Anywhere,
}

pub(super) const BOOLEAN: Returns = Returns::Fixed(Type::Boolean);
pub(super) const COUNT: Returns = Returns::Fixed(Type::SmallInteger);
pub(super) const FLOAT: Returns = Returns::Fixed(Type::Float);

/// An entry of both dialects that cannot fail.
pub(super) const fn entry(
    names: &'static str,
    parameters: &'static [Parameter],
    returns: Returns,
    kernel: Kernel,
) -> Function {
    Function {
        names,
        dialect: None,
        parameters,
        rest: None,
        returns,
        kernel,
        takes_null: false,
        failure: Failure::Never,
        subject: None,
    }
}

impl Function {
    pub(super) const fn postgres(self) -> Self {
        Self { dialect: Some(Dialect::Postgres), ..self }
    }

    pub(super) const fn sqlite(self) -> Self {
        Self { dialect: Some(Dialect::Sqlite), ..self }
    }

    /// It takes any number of further operands.
    pub(super) const fn then(self, rest: Parameter) -> Self {
        Self { rest: Some(rest), ..self }
    }

    pub(super) const fn of_nulls(self) -> Self {
        Self { takes_null: true, ..self }
    }

    pub(super) const fn fallible(self) -> Self {
        Self { failure: Failure::Anywhere, ..self }
    }

    /// It has operands for which it is [undefined](Call::undefined).
    pub(super) const fn partial(self) -> Self {
        Self { failure: Failure::InPostgres, ..self }
    }

    /// All operands but this one are settings. Constant ones are tried when a call is typed, so that no row has to.
    pub(super) const fn working_on(self, subject: usize) -> Self {
        Self { subject: Some(subject), ..self }
    }

    /// The first of its names.
    pub fn name(&self) -> &'static str {
        self.names().next().unwrap_or_default()
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &'static str> {
        self.names.split(' ')
    }

    pub(super) fn is_in(&self, dialect: Dialect) -> bool {
        self.dialect.is_none_or(|own| own == dialect)
    }

    #[inline]
    pub(crate) fn takes_null(&self) -> bool {
        self.takes_null
    }

    fn parameter(&self, position: usize) -> Option<Parameter> {
        self.parameters.get(position).copied().or(self.rest)
    }

    /// How far the operands are from its parameters. `None` if they do not fit.
    pub(super) fn cost(&self, operands: &[Program], session: Session) -> Option<u32> {
        let costs = operands
            .iter()
            .enumerate()
            .map(|(position, operand)| self.parameter(position)?.cost(operand, session));
        costs.sum::<Option<u32>>().filter(|_| operands.len() >= self.parameters.len())
    }

    /// The call, for operands that have a [cost](Self::cost).
    pub(super) fn bind(
        &'static self,
        operands: Vec<Program>,
        session: Session,
    ) -> Result<Program, Error> {
        let common = match self.parameters {
            [Parameter::Common, ..] => common_type(&Vec::from_iter(&operands), session.dialect)?,
            _ => Type::Null,
        };
        let mut converted = Vec::new();
        for (position, operand) in operands.into_iter().enumerate() {
            converted.push(match self.parameter(position) {
                Some(Parameter::Common) | None => {
                    operand.among(common, session.dialect)?.retyped(common)
                }
                Some(parameter) => parameter.convert(operand, session)?,
            });
        }
        let ty = match self.returns {
            Returns::Fixed(ty) => ty,
            Returns::Text => {
                text_type(converted.iter().map(Program::ty), session.collation, false)?
            }
            Returns::Instant => Type::Instant(session.zone),
            Returns::Like(position) => converted[position].ty,
            Returns::Rule(rule) => rule(&converted, session.dialect),
        };
        if let Some(values) = self.trial_values(&converted) {
            self.apply(&Call {
                values: &values,
                operands: &converted,
                result: ty,
                dialect: session.dialect,
            })?;
        }
        Ok(Program { code: Code::Function(self, session.dialect, converted), ty })
    }

    /// Its settings, if they are all constants, with a harmless value for its subject.
    fn trial_values(&self, operands: &[Program]) -> Option<Vec<Value>> {
        let subject = self.subject?;
        let value = |(position, operand): (usize, &Program)| {
            if position == subject {
                Some(harmless(operand.ty))
            } else {
                operand.as_constant().cloned()
            }
        };
        operands
            .iter()
            .enumerate()
            .map(|operand| value(operand).filter(|value| !value.is_null()))
            .collect()
    }

    pub(crate) fn can_fail(&self, dialect: Dialect, operands: &[Program]) -> bool {
        let has_unknown_settings = self.subject.is_some() && self.trial_values(operands).is_none();
        match self.failure {
            Failure::Never => has_unknown_settings,
            Failure::InPostgres => {
                dialect == Dialect::Postgres && (self.subject.is_none() || has_unknown_settings)
            }
            Failure::Anywhere => true,
        }
    }

    #[inline]
    pub(crate) fn apply(&self, call: &Call<'_>) -> Result<Value, Error> {
        Ok((self.kernel)(call)?.restored(call.result))
    }
}

fn harmless(ty: Type) -> Value {
    let spelled = match ty {
        Type::Time | Type::Interval => "01:00",
        _ if ty.is_moment() => "2000-01-01",
        _ => "1",
    };
    Value::from_cell(spelled).cast(ty).unwrap_or_default()
}

/// Each entry is in the table once.
impl PartialEq for Function {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Eq for Function {}

impl fmt::Debug for Function {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{:?}", self.name(), self.parameters)
    }
}
