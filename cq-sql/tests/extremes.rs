//! Numbers at the edges of a machine word, against arithmetic on big integers.

use cq_engine::{Batch, Value, View};
use cq_testkit::{Rng, seeded};
use num_bigint::BigInt;
use proptest::prelude::*;

fn number(rng: &mut Rng) -> i64 {
    let edge = [0, 1 << 31, 3_037_000_500, 1 << 55, 3 << 61, i64::MAX][rng.usize(..6)];
    (if rng.bool() { edge } else { -edge }).saturating_add(rng.i64(-2..3))
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn sums_and_conditions_stay_exact(seed: u64) {
        let rng = &mut Rng::with_seed(seed);
        let ty = ["BIGINT", "DECIMAL(38,2)", "NUMERIC"][rng.usize(..3)];
        let query = cq_sql::parse(&format!(
            "CREATE TABLE t (a {ty}, b DECIMAL(38,0));
             SELECT SUM(a), SUM(a * b * b), SUM(b - a), MIN(-b), MAX(a + b) FROM t WHERE a + b <= b * b"
        )).unwrap();
        let (mut view, mut rows) = (View::builder(&query).build().unwrap(), Vec::<[i64; 2]>::new());
        let t = view.relation("t").unwrap();
        for _ in 0..12 {
            let mut batch = Batch::new();
            for _ in 0..rng.usize(1..6) {
                rows.push([number(rng), number(rng)]);
                batch.insert(t, rows[rows.len() - 1]);
                if rng.bool() {
                    batch.delete(t, rows.swap_remove(rng.usize(..rows.len())));
                }
            }
            view.apply(&batch).unwrap();
            let kept = || rows.iter().map(|row| row.map(BigInt::from)).filter(|[a, b]| a + b <= b * b);
            let sum = |term: fn(BigInt, BigInt) -> BigInt| kept().map(|[a, b]| term(a, b)).reduce(|x, y| x + y);
            let (least, most) = (kept().map(|[_, b]| -b).min(), kept().map(|[a, b]| a + b).max());
            let expected = [sum(|a, _| a), sum(|a, b| a * &b * &b), sum(|a, b| b - a), least, most];
            let found = view.rows().next().unwrap();
            let digits = |value: &Value| (!value.is_null()).then(|| value.to_string());
            prop_assert_eq!(Vec::from_iter(found.iter().map(digits)), expected.map(|number| number.map(|number| number.to_string())));
        }
    }
}
