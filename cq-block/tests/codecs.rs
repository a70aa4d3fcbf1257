//! The short ways from text to words against the general one, through values.

use cq_block::{Codec, Layout};
use cq_block::{pack, unpack};
use cq_storage::{Dictionary, Pool, as_integer, from_integer};
use cq_value::{Column, Decimal, Type, Value};
use jiff::civil::date;
use proptest::prelude::*;

const TYPES: [Type; 13] = [
    Type::SmallInteger,
    Type::VaryingDecimal,
    Type::Real,
    Type::Instant(cq_value::Zone::UTC),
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
    let days = date(1, 1, 1).series(jiff::Span::new().days(1)).take_while(|day| day.year() < 2500);
    for (expected, day) in (-719_162..).zip(days) {
        let word = codec.parse(day.to_string().as_bytes()).unwrap();
        assert_eq!(
            (as_integer(word), codec.decode(word, &pool).to_string()),
            (Some(expected), day.to_string())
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

    #[test]
    fn given_values_are_stored_as_they_are_cast(
        text in r"[-0-9.:/é ]{0,10}|[0-9]{1,9}\.[0-9]{0,3}|[0-9]{1,21}|[0-9:/]{4}-[01][0-9]-[0-3][0-9:]",
        mantissa in -1_i64 << 62..1_i64 << 62,
        shift in 0_u32..62,
        scale in 0_u8..5,
    ) {
        let number = Decimal::new(i128::from(mantissa >> shift), scale);
        for value in [Value::Null, text.as_str().into(), (mantissa >> shift).into(), number.into()] {
            let mut given = Pool::default();
            let word = pack(&value, &mut given);
            prop_assert_eq!(as_integer(word), Value::from_cell(&value.to_string()).as_i64().filter(|&number| from_integer(number).is_some()));
            for ty in TYPES.into_iter().chain([Type::Text, Type::Char]) {
                let layout = Layout::new(&[Column::new("a", Some(ty))], &[true], &[], 0);
                let (mut row, mut pool) = ([0], Pool::default());
                let stored = layout.encode_given(&mut row, &mut pool, &[word], &given).ok();
                let stored = stored.map(|()| layout.codec(0).decode(row[0], &pool));
                prop_assert_eq!(stored, unpack(word, &given).cast(ty).ok(), "{:?} as {:?}", value, ty);
            }
        }
    }
}

proptest! {
    #![proptest_config(cq_testkit::seeded(1000))]

    #[test]
    fn words_round_trip_and_are_freed(number: i64, text in "(?s)[^0-9]{0,12}", mantissa in -1_i128 << 60..1 << 60, shift in 0..60, scale in 0_u8..25) {
        let (mut dictionary, mut pool) = (Dictionary::default(), Pool::default());
        let values = [Value::Null, number.into(), i64::MIN.into(), text.into(), cq_value::Decimal::new(mantissa >> shift, scale).into()];
        let mut words = values.each_ref().map(|value| pack(value, &mut pool));
        prop_assert_eq!(&words.map(|word| unpack(word, &pool)), &values);
        let mut interned = Vec::new();
        dictionary.intern_pool(&pool, &mut interned);
        Pool::resolve(&mut words, &interned);
        dictionary.retain(&words);
        dictionary.sweep();
        prop_assert_eq!(&words.map(|word| unpack(word, &dictionary)), &values);
        prop_assert_eq!(values.map(|value| pack(&value, &mut dictionary.finder())), words);
        prop_assert_eq!(pack(&number.to_string().into(), &mut dictionary.finder()), words[1]);
        dictionary.release(&words);
        dictionary.sweep();
        prop_assert!(dictionary.is_empty() && dictionary.bytes() == 0);
    }
}
