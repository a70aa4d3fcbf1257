//! The functions of dates and timestamps, and intervals.

use cq_syntax::{Builtin, DateField, Error, Expr, MathFunction, Op, TimeFunction, Type};
use cq_value::ExprType;
use sqlparser::ast::{self, BinaryOperator, DataType};

use crate::block::{Scalar, apply, number, text};
use crate::builtin::{math, quoted};
use crate::call::{CLOCK, Call};
use crate::translator::Translator;

pub(crate) const DATE_PARTS: &str =
    "YEAR, QUARTER, MONTH, WEEK, DAY, HOUR, MINUTE, SECOND, DOW, ISODOW, DOY, ISOYEAR or EPOCH";

pub(crate) const SECONDS_PER_DAY: i64 = 86_400;

pub(crate) fn of_time(function: TimeFunction) -> Op {
    Op::Builtin(Builtin::Time(function))
}

/// The seconds since 1970.
pub(crate) fn epoch(moment: Scalar) -> Scalar {
    apply(of_time(TimeFunction::Epoch), [moment])
}

fn is_number_format(format: &str) -> bool {
    let format = format.to_ascii_uppercase();
    let picture = format.strip_prefix("FM").unwrap_or(&format);
    picture.trim_start_matches('$').starts_with(['9', '0'])
        && picture.chars().all(|c| "90.,GD$%".contains(c))
}

fn date_field(name: &str) -> Option<DateField> {
    let name = name.to_ascii_lowercase();
    Some(match name.strip_suffix('s').unwrap_or(&name) {
        "year" => DateField::Year,
        "quarter" => DateField::Quarter,
        "month" | "mon" => DateField::Month,
        "day" => DateField::Day,
        "hour" => DateField::Hour,
        "minute" | "min" => DateField::Minute,
        "second" | "sec" => DateField::Second,
        _ => return None,
    })
}

/// So many of one unit, as part of an interval.
struct Period {
    amount: i64,
    unit: DateField,
}

/// Reads `1 year 2 months`, or `3 days 04:30:00`. Months come first, then days, then the time.
fn periods(spelled: &str) -> Option<Vec<Period>> {
    let mut totals = [DateField::Month, DateField::Day, DateField::Second]
        .map(|unit| Period { amount: 0, unit });
    let [months, days, seconds] = totals.each_mut().map(|period| &mut period.amount);
    let whole = |digits: &str| digits.parse::<i32>().ok().map(i64::from);
    let mut words = spelled.split_whitespace().peekable();
    words.peek()?;
    while let Some(word) = words.next() {
        if let Some((hours, rest)) = word.split_once(':').filter(|_| !word.contains('-')) {
            let (minutes, rest) = rest.split_once(':').unwrap_or((rest, "0"));
            *seconds += whole(hours)? * 3600 + whole(minutes)? * 60 + whole(rest)?;
            continue;
        }
        let amount = whole(word)?;
        let unit = words.next()?;
        match date_field(unit) {
            Some(DateField::Year) => *months += amount * 12,
            Some(DateField::Quarter) => *months += amount * 3,
            Some(DateField::Month) => *months += amount,
            Some(DateField::Day) => *days += amount,
            Some(DateField::Hour) => *seconds += amount * 3600,
            Some(DateField::Minute) => *seconds += amount * 60,
            Some(DateField::Second) => *seconds += amount,
            None if unit.trim_end_matches(['s', 'S']).eq_ignore_ascii_case("week") => {
                *days += amount * 7;
            }
            None => return None,
        }
    }
    // An interval with a time of day makes a timestamp of a date, even if that time is zero.
    let has_time = |word: &str| {
        word.contains(':')
            || matches!(
                date_field(word),
                Some(DateField::Hour | DateField::Minute | DateField::Second)
            )
    };
    let kept =
        if spelled.split_whitespace().any(has_time) { DateField::Second } else { DateField::Day };
    Some(totals.into_iter().filter(|period| period.amount != 0 || period.unit == kept).collect())
}

/// An interval as it is written, and what it is multiplied by.
pub(crate) struct Interval<'q> {
    place: &'q ast::Expr,
    spelled: String,
    times: Option<&'q ast::Expr>,
}

impl<'q> Interval<'q> {
    pub(crate) fn of(expr: &'q ast::Expr) -> Option<Self> {
        let unquoted = |value: &ast::Expr| value.to_string().trim_matches('\'').to_owned();
        match expr {
            ast::Expr::Nested(inner) => Self::of(inner),
            ast::Expr::Interval(interval) => {
                let fields = interval.leading_field.iter().chain(&interval.last_field);
                let spelled = fields
                    .fold(unquoted(&interval.value), |spelled, field| format!("{spelled} {field}"));
                Some(Self { place: &interval.value, spelled, times: None })
            }
            ast::Expr::Cast { expr, data_type: DataType::Interval { .. }, .. } => {
                Some(Self { place: expr, spelled: unquoted(expr), times: None })
            }
            ast::Expr::BinaryOp { left, op: BinaryOperator::Multiply, right } => {
                let (interval, times) = Self::of(left)
                    .map(|interval| (interval, right))
                    .or_else(|| Some((Self::of(right)?, left)))?;
                interval.times.is_none().then_some(Self { times: Some(times), ..interval })
            }
            _ => None,
        }
    }

    /// The same where nothing else can stand, so that text in quotes is one too.
    pub(crate) fn of_any(expr: &'q ast::Expr) -> Option<Self> {
        match expr {
            ast::Expr::Value(value) if let ast::Value::SingleQuotedString(text) = &value.value => {
                periods(text).map(|_| Self { place: expr, spelled: text.clone(), times: None })
            }
            _ => Self::of(expr),
        }
    }

    pub(crate) fn is_of_months(&self) -> bool {
        let is_months = |period: &Period| period.unit == DateField::Month || period.amount == 0;
        self.times.is_none() && periods(&self.spelled).is_some_and(|own| own.iter().all(is_months))
    }

    /// Its length, if that is the same wherever it starts.
    pub(crate) fn seconds(&self) -> Option<i64> {
        let periods = periods(&self.spelled).filter(|_| self.times.is_none())?;
        let seconds = periods.iter().map(|period| match period.unit {
            DateField::Day => period.amount.checked_mul(SECONDS_PER_DAY),
            DateField::Second => Some(period.amount),
            _ => None,
        });
        seconds.sum()
    }
}

impl Translator<'_> {
    /// A date or timestamp, plus or minus an interval.
    pub(crate) fn moved(
        &mut self,
        moment: &ast::Expr,
        operator: &BinaryOperator,
        interval: &Interval<'_>,
    ) -> Result<Scalar, Error> {
        let times = interval.times.map(|times| self.scalar(times)).transpose()?;
        let moment = self.scalar(moment)?;
        self.shifted(moment, operator, interval, times)
    }

    /// The same for a value, by a multiple of the interval as it is spelled.
    pub(crate) fn shifted(
        &self,
        mut moved: Scalar,
        operator: &BinaryOperator,
        interval: &Interval<'_>,
        times: Option<Scalar>,
    ) -> Result<Scalar, Error> {
        let Some(periods) = periods(&interval.spelled) else {
            return self.source.refuse(interval.place, "an interval is whole numbers of units, such as INTERVAL '3' MONTH or '1 day 12 hours'");
        };
        for Period { amount, unit } in periods {
            let amount = number(
                &if *operator == BinaryOperator::Minus { -amount } else { amount }.to_string(),
            );
            let amount = times
                .iter()
                .fold(amount, |amount, times| apply(Op::Multiply, [amount, times.clone()]));
            moved = apply(Op::Shift(unit), [moved, amount]);
        }
        Ok(if self.is_postgres() { apply(Op::Cast(Type::Timestamp), [moved]) } else { moved })
    }

    /// `EXTRACT`, if the part is one of [`DATE_PARTS`].
    pub(crate) fn date_part(&self, part: &str, moment: Scalar) -> Option<Scalar> {
        let op = match (
            part.trim_matches('\'').to_ascii_lowercase().as_str(),
            date_field(part.trim_matches('\'')),
        ) {
            (_, Some(DateField::Second)) if self.is_postgres() => of_time(TimeFunction::Seconds),
            (_, Some(field)) => Op::Extract(field),
            ("week", _) => of_time(TimeFunction::IsoWeek),
            ("dow", _) => of_time(TimeFunction::DayOfWeek),
            ("isodow", _) => of_time(TimeFunction::IsoDayOfWeek),
            ("doy", _) => of_time(TimeFunction::DayOfYear),
            ("isoyear", _) => of_time(TimeFunction::IsoYear),
            ("epoch", _) => of_time(TimeFunction::Epoch),
            _ => return None,
        };
        // PostgreSQL's parts are not integers, so a division keeps its fraction.
        let value = apply(op, [moment]);
        Some(if self.is_postgres() { apply(Op::Cast(Type::Numeric), [value]) } else { value })
    }

    pub(crate) fn time_function(
        &self,
        call: &Call<'_>,
        arguments: &[Scalar],
    ) -> Result<Option<Scalar>, Error> {
        use TimeFunction as T;
        let formatted =
            |moment: Scalar, format: &str| apply(of_time(T::Strftime), [moment, text(format)]);
        Ok(Some(match (call.name.as_str(), arguments) {
            ("DATE", _) => apply(Op::Cast(Type::Date), [self.modified(call, arguments)?]),
            ("DATETIME", _) => {
                apply(of_time(T::StartOf(DateField::Second)), [self.modified(call, arguments)?])
            }
            ("TIME", _) => formatted(self.modified(call, arguments)?, "%T"),
            ("JULIANDAY", _) => apply(of_time(T::JulianDay), [self.modified(call, arguments)?]),
            ("UNIXEPOCH", _) => {
                let seconds = epoch(self.modified(call, arguments)?);
                apply(Op::Cast(Type::Integer), [apply(math(MathFunction::Floor), [seconds])])
            }
            ("STRFTIME", [format, rest @ ..]) => {
                apply(of_time(T::Strftime), [self.modified(call, rest)?, format.clone()])
            }
            // A cell without a type goes by the format.
            ("TO_CHAR", [moment, format])
                if !self.type_of(moment).is_number()
                    && !quoted(format).is_some_and(is_number_format) =>
            {
                Expr::Call(of_time(T::ToChar), arguments.to_vec())
            }
            ("TO_TIMESTAMP", [seconds]) => apply(of_time(T::FromEpoch), [seconds.clone()]),
            ("TO_DATE", [day, format])
                if quoted(format)
                    .is_some_and(|format| format.eq_ignore_ascii_case("YYYY-MM-DD")) =>
            {
                apply(Op::Cast(Type::Date), [day.clone()])
            }
            ("DATE_PART", [part, moment]) => {
                let value = quoted(part).and_then(|part| self.date_part(part, moment.clone()));
                return Ok(value.map(|value| self.as_double(value)));
            }
            ("DATE_TRUNC", [unit, moment]) => match quoted(unit) {
                Some(unit) if let Some(field) = date_field(unit) => {
                    apply(of_time(T::StartOf(field)), [self.zoned_if_date(moment)])
                }
                Some(unit) if unit.eq_ignore_ascii_case("week") => {
                    apply(of_time(T::StartOfWeek), [self.zoned_if_date(moment)])
                }
                _ => return Ok(None),
            },
            (name, [moment]) if let Some(field) = date_field(name) => {
                apply(Op::Extract(field), [moment.clone()])
            }
            _ => return Ok(None),
        }))
    }

    /// Where a function takes timestamps, PostgreSQL makes one with a zone of a date.
    fn zoned_if_date(&self, moment: &Scalar) -> Scalar {
        if self.schema.host.is_some() && self.type_of(moment) == ExprType::DATE {
            return apply(of_time(TimeFunction::Zoned), [moment.clone()]);
        }
        moment.clone()
    }

    /// SQLite's time value with its modifiers. Without one, it means now.
    fn modified(&self, call: &Call<'_>, arguments: &[Scalar]) -> Result<Scalar, Error> {
        let is_word = |expr: &Scalar, word: &str| {
            quoted(expr).is_some_and(|text| text.eq_ignore_ascii_case(word))
        };
        let (moment, modifiers) = match arguments {
            [seconds, first, rest @ ..] if is_word(first, "unixepoch") => {
                (apply(of_time(TimeFunction::FromEpoch), [seconds.clone()]), rest)
            }
            [moment, rest @ ..] if !is_word(moment, "now") => (moment.clone(), rest),
            _ => return self.source.refuse_at(call.span, CLOCK),
        };
        Ok(modifiers.iter().fold(moment, |moment, modifier| {
            apply(of_time(TimeFunction::Modify), [moment, modifier.clone()])
        }))
    }
}
