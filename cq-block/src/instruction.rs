//! Operations on columns of words.
//!
//! None of them fails. Where one cannot give the exact answer in a word, it gives [`UNKNOWN`], and so
//! does all that reads that answer. Such rows are then left to the evaluator of single rows.

use cq_storage::{NULL, Slice, UNKNOWN, Word, as_integer, from_integer};
use cq_syntax::{Comparison, DateField};

use crate::codec::date_of;

/// The result of the instruction at this position.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Register(pub(crate) usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Instruction {
    /// The word at this position of the row.
    Column(usize),
    Constant(Word),
    Add(Register, Register),
    Subtract(Register, Register),
    Multiply(Register, Register),
    /// Cuts toward zero.
    Divide(Register, Register),
    Remainder(Register, Register),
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
    Extract(DateField, Register),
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

fn extract(field: DateField, days: i64) -> Option<Word> {
    let date = date_of(days);
    from_integer(match field {
        DateField::Year => date.year().into(),
        DateField::Quarter => ((date.month() + 2) / 3).into(),
        DateField::Month => date.month().into(),
        DateField::Day => date.day().into(),
        DateField::Hour | DateField::Minute | DateField::Second => 0,
    })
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
                out.extend(selected.iter().map(|&row| rows.cell(row as usize, position)));
            }
            Self::Constant(word) => out.resize(selected.len(), word),
            Self::Add(a, b) => integers!(a, b, |a, b| from_integer(a.checked_add(b)?)),
            Self::Subtract(a, b) => integers!(a, b, |a, b| from_integer(a.checked_sub(b)?)),
            Self::Multiply(a, b) => integers!(a, b, |a, b| from_integer(a.checked_mul(b)?)),
            Self::Divide(a, b) => {
                integers!(a, b, |a, b| a.checked_div(b).map_or(Some(NULL), from_integer));
            }
            Self::Remainder(a, b) => {
                integers!(a, b, |a, b| a.checked_rem(b).map_or(Some(NULL), from_integer));
            }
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
            Self::Extract(field, a) => integers!(a, a, |days, _| extract(field, days)),
        }
    }
}
