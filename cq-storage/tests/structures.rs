//! Each structure against its counterpart in the standard library.

use std::collections::{BTreeSet, HashMap};

use cq_storage::{Dictionary, Lists, Meter, RowId, Table, steps};
use cq_testkit::Rng;
use cq_value::Value;
use proptest::prelude::*;

#[test]
fn a_table_is_a_map_through_many_splits() {
    let (mut table, mut model, mut rng) = (Table::new(2, 5), HashMap::new(), Rng::with_seed(1));
    for round in 1..200_000 {
        let key = [rng.u64(..200), rng.u64(..200)];
        assert_eq!(table.find(&key).map(|row| table.fields(row)[4]), model.get(&key).copied());
        let (row, fresh) = table.insert(&key);
        assert!(!fresh || table.fields(row).iter().all(|&field| field == 0));
        table.fields_mut(row)[..5].fill(round);
        model.insert(key, round);
        if rng.u8(..3) == 0 {
            table.remove(row);
            model.remove(&key);
        }
    }
    assert_eq!((table.len(), table.rows().count()), (model.len(), model.len()));
}

#[test]
fn growth_moves_a_bounded_number_of_entries() {
    let (mut table, mut most) = (Table::new(1, 0), 0);
    for key in 0..1_000_000 {
        let before = steps::moves();
        table.insert(&[key]);
        most = most.max(steps::moves() - before);
    }
    // Half of the first chunk of rows, and one segment of the index.
    assert!((1..=8192 + 4096).contains(&most), "{most}");
}

#[test]
fn lists_keep_their_members() {
    let (mut lists, mut tops, mut slots, mut rng) =
        (Lists::default(), [0; 3], [0; 90], Rng::with_seed(2));
    for _ in 0..5000 {
        let row = rng.usize(..90);
        let (list, slot) = (&mut tops[row % 3], slots[row]);
        if slot == 0 {
            lists.push(list, RowId(row as u32));
            slots[row] = *list;
        } else {
            slots[lists.remove(list, slot).0 as usize] = slot;
            slots[row] = 0;
        }
        let expected: BTreeSet<usize> =
            (row % 3..90).step_by(3).filter(|&member| slots[member] != 0).collect();
        assert_eq!(lists.iter(*list).map(|row| row.0 as usize).collect::<BTreeSet<_>>(), expected);
    }
}

proptest! {
    #![proptest_config(cq_testkit::seeded(1000))]

    #[test]
    fn words_round_trip_and_are_freed(number: i64, text in "(?s)[^0-9]{0,12}", mantissa in -1_i128 << 60..1 << 60, shift in 0..60, scale in 0_u8..25) {
        let (mut dictionary, mut meter) = (Dictionary::default(), Meter::new(usize::MAX));
        let values = [Value::Null, number.into(), i64::MIN.into(), text.into(), cq_value::Decimal::new(mantissa >> shift, scale).into()];
        let words = values.each_ref().map(|value| dictionary.encode(value, &mut meter));
        dictionary.retain(&words);
        dictionary.sweep(&mut meter);
        prop_assert_eq!(&words.map(|word| dictionary.decode(word)), &values);
        prop_assert_eq!(values.map(|value| dictionary.lookup(value)), words.map(Some));
        prop_assert_eq!(dictionary.lookup(number.to_string().into()), Some(words[1]));
        dictionary.release(&words);
        dictionary.sweep(&mut meter);
        prop_assert!(dictionary.is_empty() && meter.used() == 0);
    }
}
