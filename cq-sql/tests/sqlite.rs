//! Random SQL against SQLite, under inserts and deletes.

mod common;

use common::Pair;
use cq_engine::Value;
use cq_testkit::{Rng, seeded};
use proptest::prelude::*;

fn table(rng: &mut Rng) -> &'static str {
    ["r", "s", "k"][rng.usize(..3)]
}

/// `x` is a multiple of a quarter, so that SQLite's doubles are exact too.
fn row(rng: &mut Rng, table: &str) -> Vec<Value> {
    let mut cell = |values: &[&str], nullable: bool| {
        (!nullable || rng.u8(..7) > 0)
            .then(|| Value::from_cell(values[rng.usize(..values.len())]))
            .into()
    };
    vec![
        cell(&["0", "1", "2"], table != "k"),
        cell(&["0", "1", "-2"], true),
        cell(&["0.25", "1", "-1.5", "2"], true),
        cell(&["ab", "Abc", "7", "a long text value"], true),
    ]
}

fn number(rng: &mut Rng, t: &str) -> String {
    let forms = [
        "@.a",
        "@.b",
        "@.x",
        "@.a",
        "@.b",
        "@.a + @.b",
        "@.x * 2",
        "@.b / 2",
        "@.x / 2",
        "-@.b % 2",
        "COALESCE(@.b, 5)",
        "ABS(@.x - 1)",
        "ROUND(@.x)",
        "LENGTH(@.t)",
        "CASE WHEN @.a > 0 THEN @.x WHEN @.b = 1 THEN 3 END",
        "CASE @.t WHEN 'ab' THEN 1 ELSE 0 END",
        "NULLIF(@.a, 1)",
        "CAST(@.x AS INTEGER)",
        "@.a / @.b * 2",
    ];
    format!("({})", forms[rng.usize(..forms.len())].replace('@', t))
}

fn scalar(rng: &mut Rng, t: &str) -> String {
    let texts = ["@.t", "@.t", "UPPER(@.t)", "SUBSTR(@.t, 2, 2)", "SUBSTR(@.t, -2)", "@.t || '-'"];
    if rng.u8(..4) == 0 { texts[rng.usize(..texts.len())].replace('@', t) } else { number(rng, t) }
}

fn condition(rng: &mut Rng, t: &str) -> String {
    match rng.u8(..11) {
        0 => format!("({} OR {})", condition(rng, t), condition(rng, t)),
        1 => format!("NOT ({} AND {})", condition(rng, t), condition(rng, t)),
        2 => format!("{} BETWEEN 0 AND 1.5", number(rng, t)),
        3 => format!(
            "{} {} IN (0, 2{})",
            number(rng, t),
            ["", "NOT"][rng.usize(..2)],
            ["", ", NULL"][rng.usize(..2)]
        ),
        4 => format!(
            "{t}.t {}",
            ["LIKE 'a%'", "NOT LIKE '_b'", "LIKE '%t%e'", "> 'a'", "<> 7", "IN ('ab', '7')"]
                [rng.usize(..6)]
        ),
        5 => format!("{} IS {} NULL", scalar(rng, t), ["", "NOT"][rng.usize(..2)]),
        6 => format!("({} IS DISTINCT FROM {})", number(rng, t), number(rng, t)),
        _ => format!(
            "{} {} {}",
            number(rng, t),
            ["<=", "<>", ">=", "="][rng.usize(..4)],
            number(rng, t)
        ),
    }
}

fn equality(rng: &mut Rng, a: &str, b: &str) -> String {
    match rng.u8(..12) {
        0 => format!("{a}.t = {b}.t"),
        1 => format!("{} = {}", number(rng, a), number(rng, b)),
        _ => format!(
            "{a}.{} = {b}.{}",
            ["a", "b"][rng.usize(..2)],
            ["a", "b", "a", "b", "x"][rng.usize(..5)]
        ),
    }
}

fn query(rng: &mut Rng) -> String {
    let aliases = &["t0", "t1", "t2", "t3"][..rng.usize(1..=4)];
    let any = |rng: &mut Rng| aliases[rng.usize(..aliases.len())];
    let (mut from, mut conditions) = (format!("{} t0", table(rng)), vec!["1 = 1".to_owned()]);
    for (index, alias) in aliases.iter().enumerate().skip(1) {
        let earlier = aliases[rng.usize(..index)];
        from += &match rng.u8(..8) {
            0 if index == 1 => format!(" JOIN {} {alias} USING (a)", table(rng)),
            1 if index == 1 => format!(" NATURAL JOIN {} {alias}", table(rng)),
            2 => format!(", {} {alias}", table(rng)),
            _ => format!(" JOIN {} {alias} ON {}", table(rng), equality(rng, earlier, alias)),
        };
    }
    for _ in 0..rng.usize(..3) {
        let (a, b) = (any(rng), any(rng));
        conditions.push(match rng.u8(..7) {
            0 | 1 => equality(rng, a, b),
            2 => {
                format!("{a}.a IN (SELECT u.b FROM {} u WHERE {})", table(rng), condition(rng, "u"))
            }
            3 => format!(
                "EXISTS (SELECT * FROM {} u, {} v WHERE {} AND {} AND {})",
                table(rng),
                table(rng),
                equality(rng, a, "u"),
                equality(rng, "u", "v"),
                equality(rng, "v", b)
            ),
            _ => condition(rng, a),
        });
    }
    let mut columns: Vec<String> = (0..rng.usize(..3))
        .map(|_| {
            let t = any(rng);
            scalar(rng, t)
        })
        .collect();
    let (mut distinct, mut tail) = ("", String::new());
    if rng.bool() {
        tail = if columns.is_empty() { tail } else { format!("GROUP BY {}", columns.join(", ")) };
        columns.truncate(rng.usize(1..5));
        for _ in 0..rng.usize(1..4) {
            let (a, b) = (any(rng), any(rng));
            columns.push(match rng.u8(..8) {
                0 => "COUNT(*)".into(),
                1 => format!("COUNT({})", scalar(rng, a)),
                2 => format!("{}({})", ["MIN", "MAX"][rng.usize(..2)], scalar(rng, a)),
                3 => format!("AVG({})", number(rng, a)),
                4 => format!("SUM({} * (1 - {}) - {a}.b)", number(rng, a), number(rng, b)),
                5 => format!("SUM({a}.b) / COUNT(*) + 1"),
                _ => format!("SUM({})", number(rng, a)),
            });
        }
        tail += ["", "", "", " HAVING COUNT(*) > 1"][rng.usize(..4)];
    } else if columns.is_empty() {
        columns.push(if rng.bool() {
            "*".into()
        } else {
            format!("{}.a + {}.b", any(rng), any(rng))
        });
    } else if rng.bool() {
        distinct = "DISTINCT";
    }
    if rng.u8(..6) == 0 && columns[0] != "*" {
        let keys: Vec<String> = (1..=columns.len())
            .map(|n| format!("{n} {}", ["", "DESC", "NULLS LAST"][rng.usize(..3)]))
            .collect();
        tail +=
            &format!(" ORDER BY {} LIMIT {} OFFSET {}", keys.join(", "), rng.u8(..6), rng.u8(..2));
    }
    format!(
        "SELECT {distinct} {} FROM {from} WHERE {} {tail}",
        columns.join(", "),
        conditions.join(" AND ")
    )
}

proptest! {
    #![proptest_config(seeded(1200))]

    #[test]
    fn results_equal_sqlites(seed: u64) {
        let rng = &mut Rng::with_seed(seed);
        let schema = "CREATE TABLE r (a INT, b INT, x REAL, t TEXT); CREATE TABLE s (a INT, b INT, x REAL, t TEXT);
            CREATE TABLE k (a INT PRIMARY KEY, b INT, x REAL, t TEXT);";
        let mut tables = ["r", "s", "k"].map(|name| (name.to_owned(), (0..rng.usize(..6)).map(|_| row(rng, name)).collect::<Vec<_>>()));
        tables[2].1.sort();
        tables[2].1.dedup_by_key(|row| row[0].clone());
        let (sql, fixed): (_, Vec<&str>) = (query(rng), ["s", "k"].into_iter().filter(|_| rng.bool()).collect());
        let mut pair = Pair::new(schema, &sql, &sql, &fixed, &tables, rng.bool());
        for _ in 0..12 {
            pair.check();
            let updates: Vec<common::Update> = (0..rng.usize(1..4)).map(|_| {
                let (name, seen) = &mut tables[rng.usize(..3)];
                seen.push(row(rng, name));
                (rng.bool(), name.clone(), seen[rng.usize(..seen.len())].clone())
            }).collect();
            pair.apply(&updates);
        }
    }
}
