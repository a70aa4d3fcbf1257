//! Maps the type names of many databases to ours.

use cq_syntax::{Dialect, Session, Type};
use sqlparser::ast::DataType;

/// What a type's name stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Named {
    /// No name was given.
    Nothing,
    Type(Type),
    /// A type without a counterpart here, such as INET. Its values are kept as text.
    Foreign,
    /// A name that no database that we know has.
    Unknown,
    /// A type whose values text would compare or round wrongly, with the reason.
    Unsupported(&'static str),
}

impl Named {
    /// The type of a column that is declared so.
    pub(crate) fn column_type(self) -> Option<Type> {
        match self {
            Self::Nothing => None,
            Self::Type(ty) => Some(ty),
            Self::Foreign | Self::Unknown | Self::Unsupported(_) => Some(Type::Text),
        }
    }
}

pub(crate) fn named(data_type: &DataType, session: Session) -> Named {
    match data_type {
        DataType::Unspecified => Named::Nothing,
        DataType::Nullable(inner) | DataType::LowCardinality(inner) => named(inner, session),
        DataType::Array(_) => Named::Foreign,
        DataType::Custom(..) => {
            by_spelling(&data_type.to_string(), session).unwrap_or(Named::Unknown)
        }
        _ => by_spelling(&data_type.to_string(), session).unwrap_or(Named::Foreign),
    }
}

fn by_spelling(spelled: &str, session: Session) -> Option<Named> {
    let spelled = spelled.to_uppercase();
    let (name, arguments) = spelled.split_once('(').unwrap_or((&spelled, ""));
    // The name may have a schema before it, as in `pg_catalog.int4`.
    let name = name.rsplit('.').next()?;
    let words: Vec<&str> =
        name.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let stem = words.first()?.trim_end_matches(|c: char| c.is_ascii_digit());
    let bits: u32 = words[0][stem.len()..].parse().unwrap_or(0);
    let unsigned = spelled.contains("UNSIGNED") || spelled.contains("ZEROFILL");
    let numbers: Vec<i64> =
        arguments.split([',', ')']).filter_map(|number| number.trim().parse().ok()).collect();
    let is_postgres = session.dialect == Dialect::Postgres;
    let is_zoned = spelled.contains("WITH TIME ZONE") || spelled.contains("WITH LOCAL TIME ZONE");
    Some(Named::Type(match stem {
        "INT" | "INTEGER" | "SMALLINT" | "SERIAL" | "SMALLSERIAL"
            if is_postgres && bits <= 4 && !unsigned =>
        {
            Type::SmallInteger
        }
        "DECIMAL" | "DEC" | "NUMERIC" if is_postgres && bits == 0 && numbers.is_empty() => {
            Type::VaryingDecimal
        }
        "REAL" if is_postgres => Type::Real,
        "FLOAT" if is_postgres && (bits == 4 || matches!(numbers[..], [..=24])) => Type::Real,
        "BIGINT" | "UNSIGNED" if unsigned => Type::BigInteger,
        "INT" if bits > 64 || bits == 8 && unsigned => Type::BigInteger,
        "UINT" if bits >= 64 => Type::BigInteger,
        "UBIGINT" | "HUGEINT" | "UHUGEINT" | "LARGEINT" | "VARINT" | "BIGNUM" => Type::BigInteger,
        "INT" | "INTEGER" | "BIGINT" | "MEDIUMINT" | "SMALLINT" | "TINYINT" | "BYTEINT"
        | "LONG" | "SHORT" | "SIGNED" | "UINT" | "UINTEGER" | "USMALLINT" | "UTINYINT"
        | "SERIAL" | "BIGSERIAL" | "SMALLSERIAL" | "OID" | "YEAR" => Type::Integer,
        // ClickHouse's Decimal64(2) gives the scale alone.
        "DECIMAL" if bits > 0 => return Some(decimal(&[&[76], &numbers[..]].concat())),
        "DECIMAL" | "DEC" | "NUMERIC" | "NUMBER" | "BIGNUMERIC" | "BIGDECIMAL" | "FIXED"
        | "MONEY" | "SMALLMONEY" => return Some(decimal(&numbers)),
        "FLOAT" | "REAL" | "DOUBLE" => Type::Float,
        "BINARY" if matches!(words[1..], ["FLOAT" | "DOUBLE"]) => Type::Float,
        "NULL" => return Some(Named::Nothing), // The constraint, on a column without a type.
        "DATE" => Type::Date,
        "TIMESTAMPTZ" | "TIMESTAMPLTZ" | "DATETIMEOFFSET" => Type::Instant(session.zone),
        "TIMESTAMP" if is_zoned || matches!(words[1..], ["TZ" | "LTZ"]) => {
            Type::Instant(session.zone)
        }
        "TIMESTAMP" | "TIMESTAMPNTZ" | "DATETIME" | "SMALLDATETIME" => Type::Timestamp,
        "TIME" if !is_zoned => Type::Time,
        "INTERVAL" => Type::Interval,
        "UUID" => Type::Uuid,
        // SQLite has no such type, and keeps what it is given.
        "BYTEA" if is_postgres => Type::Bytes,
        "BYTEA" => Type::Text,
        "BOOL" | "BOOLEAN" | "LOGICAL" => Type::Boolean,
        "CHAR" | "CHARACTER" | "NCHAR" | "BPCHAR" if words.len() == 1 => Type::Char,
        "CHAR" | "CHARACTER" | "NCHAR" | "VARCHAR" | "NVARCHAR" | "TEXT" | "NTEXT" | "TINYTEXT"
        | "MEDIUMTEXT" | "LONGTEXT" | "STRING" | "CLOB" | "JSON" | "JSONB" => Type::Text,
        _ => return None,
    }))
}

fn decimal(numbers: &[i64]) -> Named {
    let scale = numbers.get(1).copied().unwrap_or(0);
    match (numbers.first().map(|&precision| u8::try_from(precision)), u8::try_from(scale)) {
        _ if scale < 0 => Named::Unsupported("a negative scale is not supported; use ROUND"),
        (Some(Ok(precision)), Ok(scale)) => Named::Type(Type::Decimal { precision, scale }),
        _ => Named::Type(Type::Numeric),
    }
}
