//! Types and runs the everyday functions.

use cq_syntax::{Builtin, MathFunction, TextFunction, TimeFunction};

use crate::program::Program;
use crate::types::ExprType;
use crate::{Error, Value, calendar, math, text};

/// Converts the operand at this position to what the function takes there.
pub(crate) fn read(builtin: Builtin, position: usize, operand: Program) -> Result<Program, Error> {
    match builtin {
        Builtin::Math(_) | Builtin::Time(TimeFunction::FromEpoch) => operand.number(),
        Builtin::Text(function) if text::takes_number(function, position) => operand.number(),
        Builtin::Time(_) if position == 0 => operand.time(),
        Builtin::Text(_) | Builtin::Time(_) => operand.text(),
    }
}

/// Also refuses a pattern, format or count that is constant and bad, so that no row has to.
pub(crate) fn result_type(builtin: Builtin, operands: &[Program]) -> Result<ExprType, Error> {
    if let Some(constants) = constants_after_first(operands) {
        let harmless = match builtin {
            Builtin::Math(_) | Builtin::Time(TimeFunction::FromEpoch) => Value::Int(1),
            Builtin::Text(function) if text::takes_number(function, 0) => Value::Int(1),
            Builtin::Text(_) => Value::from(""),
            Builtin::Time(_) => Value::from("2000-01-01"),
        };
        apply(builtin, operands, &[vec![harmless], constants].concat())?;
    }
    Ok(match builtin {
        Builtin::Math(function) => math::result_type(function, operands),
        Builtin::Text(function) => text::result_type(function),
        Builtin::Time(function) => calendar::result_type(function),
    })
}

fn constants_after_first(operands: &[Program]) -> Option<Vec<Value>> {
    let constant =
        |operand: &Program| operand.as_constant().filter(|value| !value.is_null()).cloned();
    operands.iter().skip(1).map(constant).collect()
}

/// Whether some values of the operands are an error.
pub(crate) fn can_fail(builtin: Builtin, operands: &[Program]) -> bool {
    use {TextFunction as Text, TimeFunction as Time};
    match builtin {
        Builtin::Math(MathFunction::Divisor)
        | Builtin::Text(Text::Repeat)
        | Builtin::Time(Time::StartOfWeek | Time::FromEpoch | Time::Modify) => true,
        Builtin::Text(
            Text::SplitPart
            | Text::Slice
            | Text::PadStart
            | Text::PadEnd
            | Text::Matches
            | Text::Similar
            | Text::Printf
            | Text::ToChar
            | Text::FirstMatch
            | Text::ReplaceFirst
            | Text::ReplaceAll,
        )
        | Builtin::Time(Time::Strftime | Time::ToChar) => constants_after_first(operands).is_none(),
        _ => false,
    }
}

pub(crate) fn apply(
    builtin: Builtin,
    operands: &[Program],
    values: &[Value],
) -> Result<Value, Error> {
    match builtin {
        Builtin::Math(function) => math::apply(function, operands, values),
        Builtin::Text(function) => text::apply(function, values),
        Builtin::Time(function) => calendar::apply(function, values),
    }
}
