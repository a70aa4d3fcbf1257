//! The short ways from text to words against the general one, through values.

use cq_block::Codec;
use cq_storage::{Pool, as_integer};
use cq_value::{Type, Value};
use jiff::civil::date;
use proptest::prelude::*;

const TYPES: [Type; 9] = [
    Type::Integer,
    Type::BigInteger,
    Type::Numeric,
    Type::Float,
    Type::Decimal { precision: 5, scale: 2 },
    Type::Decimal { precision: 38, scale: 10 },
    Type::Decimal { precision: 38, scale: 30 },
    Type::Date,
    Type::Timestamp,
];

#[test]
fn dates_count_the_days_of_the_calendar() {
    let (codec, pool) = (Codec::new(Some(Type::Date)), Pool::default());
    let days = date(0, 1, 1).series(jiff::Span::new().days(1)).take_while(|day| day.year() < 2500);
    for (expected, day) in (-719_528..).zip(days) {
        let word = codec.parse(day.to_string().as_bytes()).unwrap();
        assert_eq!(
            (as_integer(word), codec.decode(word, &pool)),
            (Some(expected), day.to_string().into())
        );
    }
    for wrong in [
        "2023-02-29",
        "1900-02-29",
        "2024-02-30",
        "2024-04-31",
        "2024-00-10",
        "2024-13-01",
        "2024-01-00",
    ] {
        assert_eq!(codec.parse(wrong.as_bytes()), None, "{wrong}");
    }
}

proptest! {
    #![proptest_config(cq_testkit::seeded(20_000))]

    #[test]
    fn parsing_agrees_with_casting(
        text in r"-?[0-9]{1,4}(\.[0-9]{0,4})?|-?[0-9]{1,20}(\.[0-9]{0,12})?|[0-9]{4}-[01][0-9]-[0-3][0-9]([ T][0-2][0-9]:[0-6][0-9]:[0-6][0-9](\.[0-9]{0,7})?)?",
    ) {
        for ty in TYPES {
            let (codec, mut pool, cast) = (Codec::new(Some(ty)), Pool::default(), Value::from_cell(&text).cast(ty).ok());
            let encoded = cast.as_ref().map(|value| codec.encode(value, &mut pool));
            prop_assert_eq!(encoded.map(|word| codec.decode(word, &pool)), cast, "{:?}", ty);
            if let Some(word) = codec.parse(text.as_bytes()) {
                prop_assert_eq!(Some(word), encoded, "{:?}", ty);
            }
        }
    }
}
