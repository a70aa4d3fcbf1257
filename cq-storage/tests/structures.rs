//! Each structure against its counterpart in the standard library.

use std::collections::{BTreeSet, HashMap};

use cq_storage::{Bucket, Buckets, Lists, Outcome, Repeats, RowId, Table, steps};
use cq_testkit::Rng;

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
fn buckets_are_sets_or_bags_as_they_grow_and_shrink() {
    for (width, repeats) in [1, 2, 3, 7, 16]
        .into_iter()
        .flat_map(|width| [(width, Repeats::Ignored), (width, Repeats::Counted)])
    {
        let (mut storage, mut rng) = (Buckets::new(width, width, repeats), Rng::with_seed(3));
        let (mut buckets, mut models) =
            ([Bucket::default(); 3], [(); 3].map(|()| HashMap::<Vec<u64>, u64>::new()));
        for round in 0..60_000 {
            // The buckets start without homes, and get them while they have entries.
            storage.expect(round / 3000);
            let which = rng.usize(..3);
            let (bucket, model) = (&mut buckets[which], &mut models[which]);
            let mut entry = vec![7; width];
            entry[width - 1] = rng.u64(..[6, 50, 600][which]);
            // Phases of mostly inserts and of only deletes take each bucket from empty to full and back.
            let insert = round / 6000 % 5 == 0 && rng.u8(..8) > 0;
            let before = model.get(&entry).copied().unwrap_or(0);
            let most = if repeats == Repeats::Counted { u64::MAX } else { 1 };
            let after = if insert { most.min(before + 1) } else { before.saturating_sub(1) };
            let expected = match (before, after) {
                _ if before == after => Outcome::Nothing,
                (0, _) | (_, 0) => Outcome::Changed,
                _ => Outcome::Recounted,
            };
            assert_eq!(
                storage.change(RowId(which as u32), bucket, &entry, if insert { 1 } else { -1 }),
                expected
            );
            assert_eq!(storage.find(*bucket, &entry).is_empty(), after == 0);
            model.insert(entry, after);
            model.retain(|_, copies| *copies > 0);
            if round % 50 == 0 {
                let listed = storage
                    .entries(*bucket)
                    .map(|entry| (entry[..width].to_vec(), storage.copies(entry)));
                assert_eq!(listed.collect::<HashMap<_, _>>(), *model);
                assert_eq!(
                    (bucket.len as usize, storage.entries(*bucket).count()),
                    (model.len(), model.len())
                );
            }
        }
    }
}

#[test]
fn no_change_moves_much_in_a_bucket_of_ten_million() {
    let (mut storage, mut bucket, mut most) =
        (Buckets::new(1, 1, Repeats::Ignored), Bucket::default(), 0);
    for weight in [1, -1] {
        for key in 0..10_000_000 {
            let before = steps::moves();
            assert_eq!(storage.change(RowId(0), &mut bucket, &[key], weight), Outcome::Changed);
            most = most.max(steps::moves() - before);
        }
    }
    // One array of the directory, and a few pages.
    assert!((1..=4096 + 512).contains(&most), "{most}");
    assert_eq!(bucket.len, 0);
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
