//! The functions of numbers and text, by their names in SQLite and PostgreSQL.

use cq_syntax::{
    Builtin, Comparison, Error, Expr, Literal, MathFunction, NativeKind, Op, TextFunction, Type,
};
use cq_value::ExprType;

use crate::block::{NULL, Scalar, apply, compare, equal, not, number, text};
use crate::call::{CLOCK, Call};
use crate::schema::Dialect;
use crate::schema::NumberKind;
use crate::translator::Translator;

const UNREPEATABLE: [&str; 12] = [
    "NOW",
    "GETDATE",
    "SYSDATE",
    "CURDATE",
    "CURRENT_DATE",
    "CURRENT_TIMESTAMP",
    "CLOCK_TIMESTAMP",
    "STATEMENT_TIMESTAMP",
    "TRANSACTION_TIMESTAMP",
    "RANDOM",
    "RAND",
    "GEN_RANDOM_UUID",
];

pub(crate) fn math(function: MathFunction) -> Op {
    Op::Builtin(Builtin::Math(function))
}

pub(crate) fn of_text(function: TextFunction) -> Op {
    Op::Builtin(Builtin::Text(function))
}

/// The text of a constant in quotes, with or without a cast to text.
pub(crate) fn quoted(expr: &Scalar) -> Option<&str> {
    match expr {
        Expr::Literal(Literal::Text(text)) => Some(text),
        Expr::Call(Op::Cast(Type::Text), operands) => quoted(operands.first()?),
        _ => None,
    }
}

impl Translator<'_> {
    pub(crate) fn is_postgres(&self) -> bool {
        self.schema.dialect == Dialect::Postgres
    }

    /// A call that is neither an aggregate nor over a window.
    pub(crate) fn builtin(&mut self, call: &Call<'_>) -> Result<Scalar, Error> {
        let name = call.name.as_str();
        if UNREPEATABLE.contains(&name) {
            return self.source.refuse_at(call.span, CLOCK);
        }
        if let ("DATE_PART", [part, duration]) = (name, &call.arguments[..])
            && let Some(value) = self.duration_part(&part.to_string(), duration)?
        {
            return Ok(self.as_double(value));
        }
        let arguments = call.arguments.iter().map(|argument| self.as_value(argument));
        let mut arguments: Vec<Scalar> = arguments.collect::<Result<_, _>>()?;
        if let ("NULLIF", [value, other]) = (name, &mut arguments[..]) {
            *value = self.widened_to(value.clone(), other);
        }
        let known = match self.time_function(call, &arguments)? {
            Some(known) => Some(known),
            None => choice(name, &arguments)
                .or_else(|| self.number_function(name, &arguments))
                .or_else(|| self.text_function(name, &arguments)),
        };
        match known {
            Some(known) if !call.has_clauses() => Ok(known),
            _ => self.source.refuse_at(
                call.span,
                format!("{name} is unknown, or does not take these arguments; docs/language.md lists the functions"),
            ),
        }
    }

    /// The right side of `/` or `%`.
    pub(crate) fn divisor(&self, expr: Scalar) -> Scalar {
        if self.is_postgres() { apply(math(MathFunction::Divisor), [expr]) } else { expr }
    }

    /// An operand that is about to become text. In PostgreSQL a decimal keeps its scale there.
    pub(crate) fn spelled(&self, expr: Scalar) -> Scalar {
        let has_spelling = |ty| {
            matches!(ty, ExprType::Declared(Type::Decimal { .. } | Type::Float | Type::Boolean))
        };
        if self.is_postgres() && has_spelling(self.type_of(&expr)) {
            apply(math(MathFunction::Spelled), [expr])
        } else if self.native(&expr).is_some_and(|own| own.kind == NativeKind::Instant) {
            apply(Op::Concat, [expr, text("+00")])
        } else {
            expr
        }
    }

    /// The same for `CONCAT`, to which a truth value is `t` or `f`.
    pub(crate) fn concatenated_part(&self, expr: &Scalar) -> Scalar {
        let spelled = self.spelled(self.padded(expr.clone()));
        match self.type_of(expr) {
            ExprType::Declared(Type::Boolean) => {
                apply(of_text(TextFunction::Left), [spelled, number("1")])
            }
            _ => spelled,
        }
    }

    fn number_function(&self, name: &str, arguments: &[Scalar]) -> Option<Scalar> {
        use MathFunction as M;
        let function = match (name, arguments) {
            ("ABS", [a]) => return Some(apply(Op::Abs, [a.clone()])),
            ("PI", []) => {
                return Some(apply(
                    Op::Cast(Type::Float),
                    [number(&std::f64::consts::PI.to_string())],
                ));
            }
            ("ROUND", [_] | [_, _]) if !self.is_postgres() => {
                return Some(Expr::Call(Op::Round, arguments.to_vec()));
            }
            ("ROUND", [a]) if self.number_kind(a) == NumberKind::Double => {
                // What is exact to us, as a part of a date is, stays so.
                let is_float = self.type_of(a) == ExprType::Declared(Type::Float);
                let ty = if is_float { Type::Float } else { Type::Numeric };
                return Some(self.as_double(apply(Op::Cast(ty), [self.nearest(a.clone())])));
            }
            ("SIGN", [a]) if self.is_postgres() => {
                let sign = apply(Op::Cast(Type::Numeric), [apply(math(M::Sign), [a.clone()])]);
                let is_numeric = self.number_kind(a) == NumberKind::Numeric;
                return Some(if is_numeric { sign } else { self.as_double(sign) });
            }
            ("MOD", [a, b]) => {
                let remainder = apply(math(M::Mod), [a.clone(), self.divisor(b.clone())]);
                return Some(if self.is_postgres() {
                    remainder
                } else {
                    apply(Op::Cast(Type::Float), [remainder])
                });
            }
            ("DIV", [a, b]) => {
                let rest = apply(math(M::Mod), [a.clone(), self.divisor(b.clone())]);
                let multiple = apply(Op::Subtract, [a.clone(), rest]);
                return Some(apply(math(M::Round), [apply(Op::Divide, [multiple, b.clone()])]));
            }
            ("TRUNC", [a]) if self.type_of(a).is_integer() && !self.is_postgres() => {
                return Some(a.clone());
            }
            ("FLOOR" | "CEIL" | "CEILING", [a]) => {
                return Some(
                    self.to_whole(if name == "FLOOR" { M::Floor } else { M::Ceil }, a.clone()),
                );
            }
            ("ROUND", [_] | [_, _]) => M::Round,
            ("TRUNC", [_] | [_, _]) => M::Trunc,
            ("SIGN", [_]) => M::Sign,
            ("SQRT", [_]) => M::Sqrt,
            ("CBRT", [_]) => M::Cbrt,
            ("POWER" | "POW", [_, _]) => M::Power,
            ("EXP", [_]) => M::Exp,
            ("LN", [_]) => M::Ln,
            ("LOG" | "LOG10", [_]) => M::Log10,
            ("LOG", [_, _]) => M::Log,
            ("LOG2", [_]) => M::Log2,
            ("SIN", [_]) => M::Sin,
            ("COS", [_]) => M::Cos,
            ("TAN", [_]) => M::Tan,
            ("ASIN", [_]) => M::Asin,
            ("ACOS", [_]) => M::Acos,
            ("ATAN", [_]) => M::Atan,
            ("ATAN2", [_, _]) => M::Atan2,
            ("RADIANS", [_]) => M::Radians,
            ("DEGREES", [_]) => M::Degrees,
            _ => return None,
        };
        Some(Expr::Call(math(function), arguments.to_vec()))
    }

    /// `FLOOR` or `CEIL`. PostgreSQL has them for floats and decimals, and makes a float of an integer.
    pub(crate) fn to_whole(&self, function: MathFunction, operand: Scalar) -> Scalar {
        if self.is_postgres() && self.type_of(&operand).is_integer() {
            return apply(Op::Cast(Type::Float), [operand]);
        }
        apply(math(function), [operand])
    }

    pub(crate) fn text_function(&self, name: &str, arguments: &[Scalar]) -> Option<Scalar> {
        use TextFunction as T;
        let with_space = || [arguments, &[text(" ")]].concat();
        let op = match (name, arguments) {
            ("TRIM" | "BTRIM" | "LTRIM" | "RTRIM", [_]) | ("LPAD" | "RPAD", [_, _]) => {
                return self.text_function(name, &with_space());
            }
            ("SUBSTRING", _) => return self.text_function("SUBSTR", arguments),
            ("TRIM" | "BTRIM", [whole, characters]) => {
                let trimmed = apply(of_text(T::TrimStart), [whole.clone(), characters.clone()]);
                return Some(apply(of_text(T::TrimEnd), [trimmed, characters.clone()]));
            }
            ("CONCAT", [_, ..]) => {
                return Some(concatenated(
                    arguments.iter().map(|part| self.concatenated_part(part)),
                ));
            }
            ("CONCAT_WS", [separator, parts @ ..]) if !parts.is_empty() => {
                // Each part that is not NULL brings a separator, and the first of those is cut off.
                let parts = parts.iter().map(|part| {
                    apply(Op::Concat, [separator.clone(), self.concatenated_part(part)])
                });
                let start = apply(Op::Add, [apply(Op::Length, [separator.clone()]), number("1")]);
                return Some(apply(Op::Substring, [concatenated(parts), start]));
            }
            ("STARTS_WITH", [whole, start]) => {
                return Some(equal(
                    apply(of_text(T::Position), [whole.clone(), start.clone()]),
                    number("1"),
                ));
            }
            ("REGEXP_LIKE", [whole, pattern, flags @ ..]) => {
                let pattern = flagged(pattern, flags, "i")?;
                return Some(apply(of_text(T::Matches), [whole.clone(), pattern]));
            }
            ("REGEXP_REPLACE", [whole, pattern, replacement, flags @ ..]) => {
                let is_global = flags.iter().filter_map(quoted).any(|flags| flags.contains('g'));
                let function = if is_global { T::ReplaceAll } else { T::ReplaceFirst };
                return Some(apply(
                    of_text(function),
                    [whole.clone(), flagged(pattern, flags, "gi")?, replacement.clone()],
                ));
            }
            ("PRINTF" | "FORMAT", [format, values @ ..]) => {
                return self.formatted(quoted(format)?, values);
            }
            ("ASCII", [whole]) => {
                // With a character behind it, the empty text gives 0.
                let ended = apply(Op::Concat, [whole.clone(), text("\0")]);
                return Some(apply(of_text(T::Code), [ended]));
            }
            ("CHAR", [_, ..]) => {
                let code = |code: &Scalar| apply(Op::Coalesce, [code.clone(), number("0")]);
                return Some(concatenated(
                    arguments.iter().map(|own| apply(of_text(T::Character), [code(own)])),
                ));
            }
            ("LOWER", [_]) if self.is_postgres() => of_text(T::Lower),
            ("UPPER", [_]) if self.is_postgres() => of_text(T::Upper),
            ("SUBSTR", [_, pattern]) if self.is_postgres() && self.type_of(pattern).is_text() => {
                of_text(T::FirstMatch)
            }
            ("SUBSTR", [_, _] | [_, _, _]) if self.is_postgres() => of_text(T::Slice),
            ("LOWER", [_]) => Op::Lower,
            ("UPPER", [_]) => Op::Upper,
            ("SUBSTR", [_, _] | [_, _, _]) => Op::Substring,
            ("LENGTH" | "CHAR_LENGTH" | "CHARACTER_LENGTH", [_]) => Op::Length,
            ("REGEXP_SUBSTR", [whole, pattern]) => {
                // A first group around all of it gives the whole match.
                let closed = apply(Op::Concat, [pattern.clone(), text(")")]);
                let grouped = apply(Op::Concat, [text("("), closed]);
                return Some(apply(of_text(T::FirstMatch), [whole.clone(), grouped]));
            }
            ("LTRIM", [_, _]) => of_text(T::TrimStart),
            ("RTRIM", [_, _]) => of_text(T::TrimEnd),
            ("REPLACE", [_, _, _]) => of_text(T::Replace),
            ("SPLIT_PART", [_, _, _]) => of_text(T::SplitPart),
            ("INSTR" | "STRPOS" | "POSITION", [_, _]) => of_text(T::Position),
            ("LEFT", [_, _]) => of_text(T::Left),
            ("RIGHT", [_, _]) => of_text(T::Right),
            ("REVERSE", [_]) => of_text(T::Reverse),
            ("REPEAT", [_, _]) => of_text(T::Repeat),
            ("LPAD", [_, _, _]) => of_text(T::PadStart),
            ("RPAD", [_, _, _]) => of_text(T::PadEnd),
            ("TRANSLATE", [_, _, _]) => of_text(T::Translate),
            ("UNICODE", [_]) => of_text(T::Code),
            ("CHR", [_]) => of_text(T::Character),
            ("OCTET_LENGTH", [whole]) => {
                return Some(apply(of_text(T::Bytes), [self.padded(whole.clone())]));
            }
            ("TO_CHAR", [_, _]) => of_text(T::ToChar),
            ("INITCAP", [_]) => of_text(T::InitCap),
            _ => return None,
        };
        Some(Expr::Call(op, arguments.to_vec()))
    }
}

/// Passes over NULLs.
pub(crate) fn concatenated(parts: impl Iterator<Item = Scalar>) -> Scalar {
    let part = |part| apply(Op::Coalesce, [apply(Op::Concat, [part, text("")]), text("")]);
    parts.map(part).reduce(|start, next| apply(Op::Concat, [start, next])).unwrap_or(text(""))
}

pub(crate) fn ignoring_case(pattern: Scalar) -> Scalar {
    apply(Op::Concat, [text("(?i)"), pattern])
}

/// A regular expression under its flags, if they are among those that are `known`.
fn flagged(pattern: &Scalar, flags: &[Scalar], known: &str) -> Option<Scalar> {
    let flags = match flags {
        [] => "",
        [flags] => quoted(flags).filter(|flags| flags.chars().all(|flag| known.contains(flag)))?,
        _ => return None,
    };
    Some(if flags.contains('i') { ignoring_case(pattern.clone()) } else { pattern.clone() })
}

/// The functions that give one of their arguments.
fn choice(name: &str, arguments: &[Scalar]) -> Option<Scalar> {
    Some(match (name, arguments) {
        ("NULLIF", [a, b]) => apply(Op::Case, [equal(a.clone(), b.clone()), NULL, a.clone()]),
        ("COALESCE", [_, ..]) | ("IFNULL" | "NVL", [_, _]) => {
            Expr::Call(Op::Coalesce, arguments.to_vec())
        }
        ("IIF" | "IF", [_, _, _]) => Expr::Call(Op::Case, arguments.to_vec()),
        ("GREATEST", [_, ..]) => extreme(Comparison::Ge, arguments),
        ("LEAST", [_, ..]) => extreme(Comparison::Le, arguments),
        // SQLite's are NULL if any argument is.
        ("MAX" | "MIN", [_, _, ..]) => {
            let nulls = arguments.iter().map(|argument| apply(Op::IsNull, [argument.clone()]));
            let best =
                extreme(if name == "MAX" { Comparison::Ge } else { Comparison::Le }, arguments);
            apply(Op::Case, [Expr::Call(Op::Or, nulls.collect()), NULL, best])
        }
        _ => return None,
    })
}

/// The first value that is not NULL, and that no later one beats.
fn extreme(beats: Comparison, values: &[Scalar]) -> Scalar {
    let mut branches = Vec::new();
    for (position, value) in values.iter().enumerate() {
        let mut conditions = vec![not(apply(Op::IsNull, [value.clone()]))];
        for later in &values[position + 1..] {
            conditions.push(apply(
                Op::Coalesce,
                [compare(value.clone(), beats, later.clone()), number("1")],
            ));
        }
        branches.extend([Expr::Call(Op::And, conditions), value.clone()]);
    }
    branches.push(NULL);
    Expr::Call(Op::Case, branches)
}
