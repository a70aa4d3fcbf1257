//! What each of PostgreSQL's types is to `cq`, and where the two would compare its values differently.

use cq_syntax::{Labels, Native, NativeKind};
use postgres_types::{Oid, Type};

use crate::catalog::{Column, ColumnType};
use crate::collation::Followed;

/// The types whose spellings sort as their values do.
const SORTED: [Type; 2] = [Type::MACADDR, Type::MACADDR8];
/// Those whose equal values are spelled alike, or [are made to be](crate::spellings).
const COMPARABLE: [Type; 17] = [
    Type::JSONB,
    Type::TIMETZ,
    Type::INET,
    Type::CIDR,
    Type::MONEY,
    Type::BIT,
    Type::VARBIT,
    Type::CHAR,
    Type::PG_LSN,
    Type::TS_VECTOR,
    Type::INT4_RANGE,
    Type::INT8_RANGE,
    Type::NUM_RANGE,
    Type::DATE_RANGE,
    Type::TS_RANGE,
    Type::TSTZ_RANGE,
    Type::NUMERIC_ARRAY,
];
/// An array of these is equal to another only if it is spelled alike.
const ELEMENTS: [Type; 13] = [
    Type::BOOL,
    Type::INT2,
    Type::INT4,
    Type::INT8,
    Type::TEXT,
    Type::VARCHAR,
    Type::UUID,
    Type::DATE,
    Type::TIME,
    Type::TIMESTAMP,
    Type::TIMESTAMPTZ,
    Type::INET,
    Type::BYTEA,
];
/// Joining these to text joins their spelling.
const PLAINLY_SPELLED: [Type; 4] = [Type::CHAR, Type::MACADDR, Type::MACADDR8, Type::MONEY];

fn is_among(types: &[Type], oid: Oid) -> bool {
    types.iter().any(|ty| ty.oid() == oid)
}

/// The name under which `cq-sql` knows the type. `None` if it is held as its spelling.
pub(crate) fn counterpart(ty: &ColumnType) -> Option<String> {
    if ty.labels.is_some() || ty.bare_name.rsplit('.').next() == Some("citext") {
        return Some("TEXT".into());
    }
    let name = match Type::from_oid(ty.oid)? {
        Type::INT2 | Type::INT4 => "INT",
        Type::INT8 | Type::OID => "BIGINT",
        Type::NUMERIC => {
            // The modifier packs the precision above the scale, after a header of four.
            let precision = (ty.modifier - 4) >> 16;
            let scale = (ty.modifier - 4) & 0x7ff;
            if (1..255).contains(&precision) && scale <= precision {
                return Some(format!("DECIMAL({precision},{scale})"));
            }
            "NUMERIC"
        }
        Type::FLOAT4 => "REAL",
        Type::FLOAT8 => "DOUBLE",
        Type::BOOL => "BOOLEAN",
        Type::DATE => "DATE",
        Type::TIME => "TIME",
        Type::TIMESTAMP => "TIMESTAMP",
        Type::TIMESTAMPTZ => "TIMESTAMPTZ",
        Type::INTERVAL => "INTERVAL",
        Type::UUID => "UUID",
        Type::BYTEA => "BYTEA",
        Type::BPCHAR => "CHAR(1)",
        Type::TEXT | Type::VARCHAR | Type::NAME => "TEXT",
        _ => return None,
    };
    Some(name.into())
}

/// The type of a column, where its [`counterpart`] does not say all.
pub(crate) fn refined(ty: &ColumnType, followed: &Followed) -> Option<cq_syntax::Type> {
    if let Some(labels) = &ty.labels {
        return Some(cq_syntax::Type::Enum(Labels::open(labels)));
    }
    let is_text = ty.collation.is_some() && counterpart(ty).is_some();
    is_text.then(|| cq_syntax::Type::text(followed.collation(), ty.oid == Type::BPCHAR.oid()))
}

/// `subject` is what a message calls it.
pub(crate) fn text_under(followed: &Followed, subject: &str) -> Native {
    let unordered = match followed {
        Followed::Not(reason) => Some(format!(
            "{subject} sorts under {reason}; to sort it by its bytes, write COLLATE \"C\" after it"
        )),
        Followed::Plain | Followed::Under(_) => None,
    };
    Native {
        name: "text".into(),
        kind: NativeKind::Text,
        is_never_null: false,
        unequal: None,
        unordered,
    }
}

/// `followed` is the column's collation, or else the database's.
pub(crate) fn native(column: &Column, followed: &Followed) -> Native {
    let ty = &column.ty;
    let plain = Native {
        name: ty.name.clone(),
        kind: NativeKind::Plain,
        is_never_null: column.is_not_null,
        unequal: None,
        unordered: None,
    };
    match (counterpart(ty), &ty.collation) {
        (None, _) => Native { is_never_null: column.is_not_null, ..foreign(&column.name, ty) },
        (Some(_), None) => plain,
        (Some(_), Some(collation)) => {
            let unequal = (!collation.is_deterministic).then(|| {
                format!("{} is compared under {}, and cq compares text by its bytes; compare LOWER() of it", column.name, collation.name)
            });
            let text = Native {
                name: plain.name,
                is_never_null: plain.is_never_null,
                unequal,
                ..text_under(followed, &column.name)
            };
            if Type::from_oid(ty.oid).is_some() { text } else { caseless(&column.name, text) }
        }
    }
}

fn caseless(name: &str, text: Native) -> Native {
    Native {
        kind: NativeKind::Caseless,
        unequal: Some(format!(
            "{name} is citext, and cq tells the letters' cases apart; use LOWER() of it"
        )),
        ..text
    }
}

/// A type without a counterpart. `name` is what a message calls the value.
pub(crate) fn foreign(name: &str, ty: &ColumnType) -> Native {
    let is_sorted = is_among(&SORTED, ty.oid);
    let is_comparable = is_sorted
        || ty.element_is_enum
        || is_among(&COMPARABLE, ty.oid)
        || ty.element.is_some_and(|element| is_among(&ELEMENTS, element));
    let is_comparable =
        is_comparable && ty.collation.as_ref().is_none_or(|own| own.is_deterministic);
    let remedy = format!("its spelling is ({name}::text) COLLATE \"C\"");
    let obstacle = |verb: &str| {
        format!("cq cannot {verb} values of the type {}, which {name} has; {remedy}", ty.bare_name)
    };
    Native {
        name: ty.bare_name.clone(),
        kind: if is_among(&PLAINLY_SPELLED, ty.oid) {
            NativeKind::Spelled
        } else {
            NativeKind::Structured
        },
        unequal: (!is_comparable).then(|| obstacle("compare")),
        unordered: (!is_sorted).then(|| obstacle("sort")),
        is_never_null: false,
    }
}
