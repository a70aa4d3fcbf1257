//! What flows through the dataflow, and its form between processes.

use cq_block::Parcel;
use cq_engine::{Batch, Date, Decimal, Interval, Op, Row, Time, Timestamp, Value};
use serde::{Deserialize, Serialize};

use crate::misses::MissReport;

/// A batch as an item of a stream. Those of one time apply in the order of the workers that sent
/// them, and then in the order sent.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Updates(#[serde(with = "batch")] pub Batch);

/// An item of the operator's output.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Output {
    /// One copy of a row comes or goes.
    Change(#[serde(with = "op")] Op, #[serde(with = "row")] Row),
    /// A part of the count.
    Count(u128),
    /// A worker refused an update and has stopped. What is put out from this time on is incomplete.
    Failure {
        /// The cause.
        message: String,
        /// Whether a limit refused it.
        limit: bool,
    },
    /// Only the run loop asks for these, so a program of its own never gets one.
    #[doc(hidden)]
    Misses(Vec<MissReport>),
}

/// One worker's updates for another.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Packet {
    pub(crate) from: usize,
    pub(crate) to: usize,
    pub(crate) updates: Updates,
    /// Failures and reports of the stage before, on their way out.
    pub(crate) failures: Vec<Output>,
}

#[derive(Serialize, Deserialize)]
enum Cell {
    Null,
    Int(i64),
    Decimal(String),
    Scaled(String, u16),
    Float(f64),
    Text(String),
    Date(i64),
    Time(i64),
    Timestamp(Moment),
    Instant(Moment),
    Interval { months: i32, days: i32, micros: i64 },
}

/// In nanoseconds since 1970.
#[derive(Serialize, Deserialize)]
struct Moment(i128);

impl From<Moment> for Timestamp {
    fn from(Moment(nanos): Moment) -> Self {
        let infinity = if nanos < 0 { Self::MINUS_INFINITY } else { Self::INFINITY };
        Self::from_nanos(nanos).unwrap_or(infinity)
    }
}

impl From<&Value> for Cell {
    fn from(value: &Value) -> Self {
        match value {
            Value::Int(number) => Self::Int(*number),
            Value::Decimal(number) => Self::Decimal(number.to_string()),
            Value::Scaled(number, scale) => Self::Scaled(number.to_string(), *scale),
            Value::Float(number) => Self::Float(*number),
            Value::Date(date) => Self::Date(date.days()),
            Value::Time(time) => Self::Time(time.nanos()),
            Value::Timestamp(moment) => Self::Timestamp(Moment(moment.nanos())),
            Value::Instant(moment) => Self::Instant(Moment(moment.nanos())),
            &Value::Interval(Interval { months, days, micros }) => {
                Self::Interval { months, days, micros }
            }
            other => other.as_str().map_or(Self::Null, |text| Self::Text(text.to_owned())),
        }
    }
}

impl From<Cell> for Value {
    fn from(cell: Cell) -> Self {
        match cell {
            Cell::Null => Self::Null,
            Cell::Int(number) => number.into(),
            Cell::Decimal(digits) => Decimal::from_digits(&digits).into(),
            Cell::Scaled(digits, scale) => {
                Decimal::from_digits(&digits).map(|number| Self::Scaled(number, scale)).into()
            }
            Cell::Float(number) => number.into(),
            Cell::Text(text) => text.into(),
            Cell::Date(days) => Date::from_stored(days).into(),
            Cell::Time(nanos) => Time::from_nanos(nanos).into(),
            Cell::Timestamp(moment) => Self::Timestamp(moment.into()),
            Cell::Instant(moment) => Self::Instant(moment.into()),
            Cell::Interval { months, days, micros } => Interval { months, days, micros }.into(),
        }
    }
}

/// A batch travels as the words that it holds.
mod batch {
    use super::{Batch, Deserialize, Parcel, Serialize};

    pub(super) fn serialize<S: serde::Serializer>(
        batch: &Batch,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        batch.parcel().serialize(serializer)
    }

    pub(super) fn deserialize<'de, D: serde::Deserializer<'de>>(
        deserializer: D,
    ) -> Result<Batch, D::Error> {
        let mut batch = Batch::new();
        *batch.parcel_mut() = Parcel::deserialize(deserializer)?;
        Ok(batch)
    }
}

mod op {
    use super::{Deserialize, Op};

    pub(super) fn serialize<S: serde::Serializer>(
        op: &Op,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        serializer.serialize_bool(*op == Op::Insert)
    }

    pub(super) fn deserialize<'de, D: serde::Deserializer<'de>>(
        deserializer: D,
    ) -> Result<Op, D::Error> {
        Ok(if bool::deserialize(deserializer)? { Op::Insert } else { Op::Delete })
    }
}

mod row {
    use super::{Cell, Deserialize, Row};

    pub(super) fn serialize<S: serde::Serializer>(
        row: &Row,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(row.iter().map(Cell::from))
    }

    pub(super) fn deserialize<'de, D: serde::Deserializer<'de>>(
        deserializer: D,
    ) -> Result<Row, D::Error> {
        Ok(Vec::<Cell>::deserialize(deserializer)?.into_iter().collect())
    }
}
