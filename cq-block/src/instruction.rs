//! Operations on columns of words.
//!
//! None of them fails. Where one cannot give the exact answer in a word, it gives [`UNKNOWN`], and so
//! does all that reads that answer. Such rows are then left to the evaluator of single rows.

use cq_storage::{NULL, Slice, UNKNOWN, Word, as_failure, as_integer, from_decimal, from_integer};
use cq_syntax::Comparison;
use cq_value::{Date, Field, Timestamp, Zone};

use crate::float::{MINUS_ZERO, exact_float, float_of, float_word};
use crate::spelling::Scaled;

/// The result of the instruction at this position.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Register(pub(crate) usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Instruction {
    /// The word at this position of the row. A failure is unknown.
    Column(usize),
    Constant(Word),
    Add(Register, Register),
    Subtract(Register, Register),
    Multiply(Register, Register),
    /// Cuts toward zero. The word is what a division by zero gives.
    Divide(Register, Register, Word),
    Remainder(Register, Register, Word),
    /// An integer as it is, if it is in this range.
    Within(Register, i64, i64),
    /// The tagged decimal of an integer at this scale.
    Tag(Register, u8),
    /// The float of an integer at this scale.
    ToFloat(Register, u8),
    /// A float, with zero for minus zero.
    FloatKey(Register),
    AddFloats(Register, Register),
    SubtractFloats(Register, Register),
    MultiplyFloats(Register, Register),
    /// Compares two integers.
    Compare(Comparison, Register, Register),
    /// Whether two words are the same, tagged or not.
    Same(Register, Register),
    And(Register, Register),
    Or(Register, Register),
    IsNull(Register),
    /// The second if the first is true, and else the third.
    Select(Register, Register, Register),
    /// A part of a date.
    Extract(Field, Register),
    /// The day that an instant is on in a zone.
    Day(Zone, Register),
    /// The start of the unit that a timestamp lies in.
    Start(Field, Register),
}

#[inline(always)]
fn on_integers(a: Word, b: Word, operation: impl Fn(i64, i64) -> Option<Word>) -> Word {
    match (as_integer(a), as_integer(b)) {
        (Some(a), Some(b)) => operation(a, b).unwrap_or(UNKNOWN),
        // The evaluator of rows might fail on the other operand before it sees the NULL.
        _ if (a == NULL || as_integer(a).is_some()) && (b == NULL || as_integer(b).is_some()) => {
            NULL
        }
        _ => UNKNOWN,
    }
}

/// SQL's AND if `decisive` is false, and its OR if that is true.
#[inline(always)]
fn logic(a: Word, b: Word, decisive: bool) -> Word {
    let decides = |word: Word| word != NULL && (word != 0) == decisive;
    match on_integers(a, b, |_, _| Some(0)) {
        UNKNOWN => UNKNOWN,
        _ if decides(a) || decides(b) => decisive.into(),
        NULL => NULL,
        _ => (!decisive).into(),
    }
}

/// An infinite result may be an overflow, which is an error.
#[inline(always)]
fn on_floats(a: i64, b: i64, operation: impl Fn(f64, f64) -> f64) -> Option<Word> {
    let result = operation(float_of(a), float_of(b));
    float_word(result).filter(|_| result.is_finite())
}

impl Instruction {
    /// Appends a word for each selected row. `earlier` has the results of the instructions before it.
    pub(crate) fn run(
        self,
        rows: Slice<'_>,
        selected: &[u32],
        earlier: &[Vec<Word>],
        out: &mut Vec<Word>,
    ) {
        let one = |Register(a): Register| earlier[a].iter().copied();
        let two = |a: Register, b: Register| one(a).zip(one(b));
        macro_rules! integers {
            ($a:expr, $b:expr, $operation:expr) => {
                out.extend(two($a, $b).map(|(a, b)| on_integers(a, b, $operation)))
            };
        }
        match self {
            Self::Column(position) => {
                let words = selected.iter().map(|&row| rows.cell(row as usize, position));
                out.extend(
                    words.map(|word| if as_failure(word).is_some() { UNKNOWN } else { word }),
                );
            }
            Self::Constant(word) => out.resize(selected.len(), word),
            Self::Add(a, b) => integers!(a, b, |a, b| from_integer(a.checked_add(b)?)),
            Self::Subtract(a, b) => integers!(a, b, |a, b| from_integer(a.checked_sub(b)?)),
            Self::Multiply(a, b) => integers!(a, b, |a, b| from_integer(a.checked_mul(b)?)),
            Self::Divide(a, b, by_zero) => {
                integers!(a, b, |a, b| a.checked_div(b).map_or(Some(by_zero), from_integer))
            }
            Self::Remainder(a, b, by_zero) => {
                integers!(a, b, |a, b| a.checked_rem(b).map_or(Some(by_zero), from_integer))
            }
            Self::Within(a, least, most) => {
                integers!(a, a, |a, _| from_integer(a).filter(|_| (least..=most).contains(&a)))
            }
            Self::Tag(a, scale) => integers!(a, a, |a, _| from_decimal(a, scale)),
            Self::ToFloat(a, scale) => {
                integers!(a, a, |mantissa, _| float_word(exact_float(Scaled { mantissa, scale })?))
            }
            Self::FloatKey(a) => out.extend(one(a).map(|a| if a == MINUS_ZERO { 0 } else { a })),
            Self::AddFloats(a, b) => integers!(a, b, |a, b| on_floats(a, b, |a, b| a + b)),
            Self::SubtractFloats(a, b) => integers!(a, b, |a, b| on_floats(a, b, |a, b| a - b)),
            Self::MultiplyFloats(a, b) => integers!(a, b, |a, b| on_floats(a, b, |a, b| a * b)),
            Self::Compare(comparison, a, b) => {
                let [less, equal, greater] =
                    [-1, 0, 1].map(|a| cq_value::satisfies(a.cmp(&0), comparison));
                integers!(a, b, |a, b| Some(
                    ((a < b) & less | (a == b) & equal | (a > b) & greater).into()
                ));
            }
            Self::Same(a, b) => out.extend(two(a, b).map(|pair| match pair {
                (UNKNOWN, _) | (_, UNKNOWN) => UNKNOWN,
                (NULL, _) | (_, NULL) => NULL,
                (a, b) => (a == b).into(),
            })),
            Self::And(a, b) => out.extend(two(a, b).map(|(a, b)| logic(a, b, false))),
            Self::Or(a, b) => out.extend(two(a, b).map(|(a, b)| logic(a, b, true))),
            Self::IsNull(a) => {
                out.extend(one(a).map(|a| if a == UNKNOWN { a } else { (a == NULL).into() }));
            }
            Self::Select(condition, a, b) => out.extend(one(condition).zip(two(a, b)).map(
                |(condition, (a, b))| match condition {
                    0 | NULL => b,
                    _ if as_integer(condition).is_some() => a,
                    _ => UNKNOWN,
                },
            )),
            Self::Extract(field, a) => {
                integers!(a, a, |days, _| from_integer(field.of_date(Date::from_stored(days))?))
            }
            Self::Day(zone, a) => integers!(a, a, |micros, _| from_integer(
                Timestamp::from_stored(micros).to_local(zone).ok()?.date().days()
            )),
            Self::Start(field, a) => integers!(a, a, |micros, _| from_integer(
                field.start_of(Timestamp::from_stored(micros)).ok()?.micros()?
            )),
        }
    }
}
