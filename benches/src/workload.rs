//! Queries with seeded tables and update streams.

use std::collections::{BTreeMap, HashSet};

use fastrand::Rng;

use crate::{Key, Row, Update};

/// A query, its initial tables in the order of its relations, and a stream of updates. Half of them
/// insert an absent row and half delete a live one.
#[derive(Debug)]
pub struct Workload {
    /// Its name.
    pub name: &'static str,
    /// Its rule.
    pub query: &'static str,
    tables: Vec<Vec<Row<i64>>>,
    updates: Vec<Update<i64>>,
}

/// A table's rows, and the share of them that it starts with. A static one starts with all.
type Pool = (Vec<Row<i64>>, f64);

const W1: &str = "Q(A,B,C) = R^d(A,D), S^d(A,B), T^s(B,C)";

/// Spreads numbers over 40 bits, so that no engine gains from dense keys.
fn scatter(number: usize) -> i64 {
    (number as i64 + 1).wrapping_mul(0x9e_3779_b97f) & 0xff_ffff_ffff
}

/// A rank below `n`, drawn with a chance that falls as its power `-skew`.
fn zipf(rng: &mut Rng, n: usize, skew: f64) -> usize {
    let u = rng.f64();
    let n = n as f64;
    (if skew == 1.0 { n.powf(u) - 1.0 } else { n * u.powf(1.0 / (1.0 - skew)) }) as usize
}

fn distinct<const N: usize>(
    count: usize,
    mut draw: impl FnMut(usize) -> [usize; N],
) -> Vec<Row<i64>> {
    let mut seen = HashSet::new();
    (0..)
        .map(&mut draw)
        .filter(|row| seen.insert(*row))
        .take(count)
        .map(|row| std::array::from_fn(|column| row.get(column).map_or(0, |&cell| scatter(cell))))
        .collect()
}

impl Workload {
    /// All names, in the order of the docs.
    pub const NAMES: [&str; 11] = [
        "W1", "W2", "W1-wide", "W1-zipf", "W1-text", "star", "tpch-3", "tpch-5", "Q2", "path",
        "triangle",
    ];

    /// The workload of this name, at `scale` times its usual size.
    pub fn named(name: &str, scale: f64) -> Self {
        let name =
            Self::NAMES.into_iter().find(|known| *known == name).expect("the name of a workload");
        let rng = &mut Rng::with_seed(1);
        let n = |count: usize| (count as f64 * scale) as usize;
        let mut pairs = |count: usize, [left, right]: [usize; 2], skew: [f64; 2]| {
            distinct(count, |_| [zipf(rng, left, skew[0]), zipf(rng, right, skew[1])])
        };
        let (query, pools, updates): (_, Vec<Pool>, _) = match name {
            "W2" => (
                "Q(A,B,C) = R^d(A,B), S^d(A,C)",
                (0..2)
                    .map(|_| (pairs(n(2_000_000), [n(200_000), 1 << 30], [0.0; 2]), 0.5))
                    .collect(),
                n(2_000_000),
            ),
            "star" => {
                let sizes = [n(1000), n(100_000), 1000, n(100_000)];
                let dimensions = sizes
                    .into_iter()
                    .zip([20, 50, 36, 5])
                    .map(|(size, values)| (distinct(size, |key| [key, key % values]), 1.0));
                let sales = distinct(n(2_000_000), |_| sizes.map(|size| rng.usize(..size.max(1))));
                (
                    "Q(r,k,m,g) = Sales(s,i,d,c), Stores^s(s,r), Items^s(i,k), Days^s(d,m), \
                     Customers^s(c,g)",
                    [(sales, 0.5)].into_iter().chain(dimensions).collect(),
                    n(1_000_000),
                )
            }
            "tpch-3" | "tpch-5" => tpch(name == "tpch-3", 0.1 * scale),
            "Q2" => {
                let pools = vec![
                    (pairs(n(1_000_000), [n(50_000), n(100_000)], [0.0; 2]), 0.5),
                    (pairs(n(100_000), [n(50_000); 2], [0.0; 2]), 1.0),
                    (pairs(n(100_000), [n(50_000); 2], [0.0; 2]), 1.0),
                    (distinct(n(100_000), |key| [key]), 0.5),
                ];
                ("Q(A,C,D) = R^d(A,D), S^s(A,B), T^s(B,C), U^d(D)", pools, n(1_000_000))
            }
            "path" => (
                "Q(A,B,C,D) = R(A,B), S(B,C), T(C,D)",
                (0..3).map(|_| (pairs(n(200_000), [n(100_000); 2], [0.5; 2]), 0.5)).collect(),
                n(300_000),
            ),
            "triangle" => (
                "Q(A,B,C) = E(A,B), E(B,C), E(A,C)",
                vec![(pairs(n(600_000), [n(50_000); 2], [0.6; 2]), 0.5)],
                n(300_000),
            ),
            _ => {
                let skew = [if name == "W1-zipf" { 1.0 } else { 0.0 }, 0.0];
                let width = if name == "W1-wide" { 100 } else { 1 };
                let r = pairs(n(2_000_000), [n(200_000), 1 << 30], skew);
                let s = pairs(n(2_000_000), [n(200_000), n(125_000)], skew);
                (
                    W1,
                    vec![
                        (r, 0.5),
                        (s, 0.5),
                        (distinct(n(100_000) * width, |row| [row / width, row]), 1.0),
                    ],
                    n(2_000_000),
                )
            }
        };
        Self::with_stream(name, query, pools, updates)
    }

    fn with_stream(
        name: &'static str,
        query: &'static str,
        mut pools: Vec<Pool>,
        count: usize,
    ) -> Self {
        let mut rng = Rng::with_seed(2);
        pools.iter_mut().for_each(|(rows, _)| rng.shuffle(rows));
        // A pool's first `live` rows are in the table.
        let mut live: Vec<usize> =
            pools.iter().map(|(rows, share)| (rows.len() as f64 * share) as usize).collect();
        let tables =
            pools.iter().zip(&live).map(|((rows, _), &live)| rows[..live].to_vec()).collect();
        let weights: Vec<usize> =
            pools.iter().map(|(rows, share)| if *share < 1.0 { rows.len() } else { 0 }).collect();
        let updates = (0..count).map(|_| {
            let mut ticket = rng.usize(..weights.iter().sum::<usize>());
            let relation = weights
                .iter()
                .position(|&weight| ticket.checked_sub(weight).map(|rest| ticket = rest).is_none())
                .expect("a dynamic relation");
            let rows = &mut pools[relation].0;
            let live = &mut live[relation];
            let insert = *live == 0 || *live < rows.len() && rng.bool();
            let (picked, border) = if insert {
                (rng.usize(*live..rows.len()), *live)
            } else {
                (rng.usize(..*live), *live - 1)
            };
            rows.swap(picked, border);
            *live = border + usize::from(insert);
            Update { relation, insert, row: rows[border] }
        });
        Self { name, query, tables, updates: updates.collect() }
    }

    /// Whether it is meant to be run with text keys.
    pub fn is_text(&self) -> bool {
        self.name == "W1-text"
    }

    /// Whether each relation is dynamic.
    pub fn dynamic(&self) -> Vec<bool> {
        self.query
            .parse::<cq_engine::Query>()
            .expect("a valid query")
            .relations()
            .map(|(_, relation)| relation.is_dynamic())
            .collect()
    }

    /// The initial tables, with keys of this type.
    pub fn tables<K: Key>(&self) -> Vec<Vec<Row<K>>> {
        self.tables.iter().map(|rows| rows.iter().map(|row| row.map(K::new)).collect()).collect()
    }

    /// The updates, with keys of this type.
    pub fn updates<K: Key>(&self) -> Vec<Update<K>> {
        self.updates
            .iter()
            .map(|&Update { relation, insert, row }| Update {
                relation,
                insert,
                row: row.map(K::new),
            })
            .collect()
    }
}

/// The join of query 3 or 5 over its key columns, with the static tables filtered as the query does.
fn tpch(third: bool, scale: f64) -> (&'static str, Vec<Pool>, usize) {
    let tables: BTreeMap<&str, Vec<Vec<String>>> =
        cq_testkit::tpch::tables(scale).into_iter().collect();
    let pick = |table: &str, columns: &[usize], wanted: Option<(usize, &str)>| -> Vec<Row<i64>> {
        let rows = tables[table]
            .iter()
            .filter(|row| wanted.is_none_or(|(column, value)| row[column] == value));
        rows.map(|row| {
            std::array::from_fn(|at| {
                columns.get(at).map_or(0, |&column| {
                    row[column].replace('-', "").parse().expect("a number or a date")
                })
            })
        })
        .collect()
    };
    let (query, pools) = if third {
        let pools = vec![
            (pick("lineitem", &[0, 3], None), 0.8),
            (pick("orders", &[0, 1, 4], None), 0.8),
            (pick("customer", &[0], Some((6, "BUILDING"))), 1.0),
        ];
        ("Q(o,d) = lineitem(o,l), orders(o,c,d), customer^s(c)", pools)
    } else {
        let dynamic = [pick("lineitem", &[0, 2, 3], None), pick("orders", &[0, 1], None)]
            .map(|rows| (rows, 0.8));
        let fixed = [
            pick("customer", &[0, 3], None),
            pick("supplier", &[0, 3], None),
            pick("nation", &[0], Some((2, "2"))),
        ]
        .map(|rows| (rows, 1.0));
        (
            "Q(o,l,s,n) = lineitem(o,s,l), orders(o,c), customer^s(c,n), supplier^s(s,n), \
             nation^s(n)",
            dynamic.into_iter().chain(fixed).collect(),
        )
    };
    (query, pools, (scale * 1e7) as usize)
}
