//! What each of PostgreSQL's types is to `cq`, and where the two would compare its values differently.

use cq_syntax::{Native, NativeKind};
use postgres_types::{Oid, Type};

use crate::catalog::{Collation, Column, ColumnType};

/// The types whose spellings sort as their values do.
const SORTED: [Type; 5] = [Type::UUID, Type::TIME, Type::BYTEA, Type::MACADDR, Type::MACADDR8];
/// Those whose equal values are spelled alike, or [are made to be](crate::spellings).
const COMPARABLE: [Type; 18] = [
    Type::INTERVAL,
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
const PLAINLY_SPELLED: [Type; 6] =
    [Type::UUID, Type::TIME, Type::CHAR, Type::MACADDR, Type::MACADDR8, Type::MONEY];

fn is_among(types: &[Type], oid: Oid) -> bool {
    types.iter().any(|ty| ty.oid() == oid)
}

/// The name under which `cq-sql` knows the type. `None` if it is held as its spelling.
pub(crate) fn counterpart(ty: &ColumnType) -> Option<String> {
    if ty.bare_name.rsplit('.').next() == Some("citext") {
        return Some("TEXT".into());
    }
    let name = match Type::from_oid(ty.oid)? {
        Type::INT2 | Type::INT4 | Type::OID => "INT",
        Type::INT8 => "BIGINT",
        Type::NUMERIC => {
            // The modifier packs the precision above the scale, after a header of four.
            let precision = (ty.modifier - 4) >> 16;
            let scale = (ty.modifier - 4) & 0x7ff;
            if (1..255).contains(&precision) && scale <= precision {
                return Some(format!("DECIMAL({precision},{scale})"));
            }
            "NUMERIC"
        }
        Type::FLOAT4 | Type::FLOAT8 => "DOUBLE",
        Type::BOOL => "BOOLEAN",
        Type::DATE => "DATE",
        Type::TIMESTAMP | Type::TIMESTAMPTZ => "TIMESTAMP",
        Type::BPCHAR => "CHAR(1)",
        Type::TEXT | Type::VARCHAR | Type::NAME => "TEXT",
        _ => return None,
    };
    Some(name.into())
}

fn sorts_by_bytes(collation: &str) -> bool {
    matches!(
        collation.to_lowercase().as_str(),
        "c" | "posix" | "c.utf8" | "c.utf-8" | "ucs_basic" | "pg_c_utf8" | "pg_unicode_fast"
    )
}

/// `subject` is what a message calls it.
pub(crate) fn text_under(collation: &Collation, subject: &str) -> Native {
    let Collation { name, is_deterministic } = collation;
    Native {
        name: "text".into(),
        kind: NativeKind::Text,
        is_never_null: false,
        unequal: (!is_deterministic).then(|| {
            format!("{subject} is compared under {name}, and cq compares text by its bytes; compare LOWER() of it")
        }),
        unordered: (!sorts_by_bytes(name)).then(|| {
            format!("{subject} sorts under {name}, and cq sorts text by its bytes; write COLLATE \"C\" after it")
        }),
    }
}

/// `default` is the database's collation.
pub(crate) fn native(column: &Column, default: &Collation) -> Native {
    let ty = &column.ty;
    let collation =
        ty.collation.as_ref().map(|own| if own.name == "default" { default } else { own });
    let plain = Native {
        name: ty.name.clone(),
        kind: if ty.oid == Type::TIMESTAMPTZ.oid() {
            NativeKind::Instant
        } else {
            NativeKind::Plain
        },
        is_never_null: column.is_not_null,
        unequal: None,
        unordered: None,
    };
    match (counterpart(ty), collation) {
        (None, _) => foreign(column, plain),
        (Some(_), None) => plain,
        (Some(_), Some(collation)) => {
            let text = text_under(collation, &column.name);
            let text = Native { name: plain.name, is_never_null: plain.is_never_null, ..text };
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

fn foreign(column: &Column, plain: Native) -> Native {
    let Column { name, ty, .. } = column;
    let is_sorted = is_among(&SORTED, ty.oid);
    let is_comparable = is_sorted
        || ty.is_enum
        || ty.element_is_enum
        || is_among(&COMPARABLE, ty.oid)
        || ty.element.is_some_and(|element| is_among(&ELEMENTS, element));
    let is_comparable =
        is_comparable && ty.collation.as_ref().is_none_or(|own| own.is_deterministic);
    // An enum's labels seldom sort as their spellings do.
    let remedy = if ty.is_enum {
        format!("number its labels with CASE {name} WHEN ... END")
    } else {
        format!("its spelling is ({name}::text) COLLATE \"C\"")
    };
    let obstacle = |verb: &str| {
        format!("cq cannot {verb} values of the type {}, which {name} has; {remedy}", ty.bare_name)
    };
    Native {
        name: ty.bare_name.clone(),
        kind: if ty.is_enum || is_among(&PLAINLY_SPELLED, ty.oid) {
            NativeKind::Spelled
        } else {
            NativeKind::Structured
        },
        unequal: (!is_comparable).then(|| obstacle("compare")),
        unordered: (!is_sorted).then(|| obstacle("sort")),
        ..plain
    }
}
