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
        cell(&["2024-02-28", "2024-02-29", "2024-03-01"], true),
        cell(&["2024-02-29 00:00:00", "2024-02-29 12:30:00", "2024-03-01 00:00:00"], true),
        cell(&["0", "1"], true),
        cell(&["0.5", "1", "-2.25"], true),
        cell(&["ab", "ab  ", "7 ", "Abc"], true),
        cell(&["2", "9", "10"], true),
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
        "@.ok",
        "@.m",
        "@.u",
        "@.u / 4",
        "@.m / 4",
        "{COALESCE(@.m, 1)|COALESCE(@.m, 1.0)} / 4",
        "{CASE WHEN @.ok THEN @.m ELSE @.a END|CASE WHEN @.ok THEN @.m ELSE @.a * 1.0 END} / 2",
        "{@.d - DATE '2024-02-28'|CAST(julianday(@.d) - julianday('2024-02-28') AS INT)}",
    ];
    format!("({})", forms[rng.usize(..forms.len())].replace('@', t))
}

/// A date or a timestamp. SQLite has both as text.
fn time(rng: &mut Rng, t: &str) -> String {
    let forms = [
        "@.d",
        "@.ts",
        "DATE(@.ts)",
        "{@.d + 1|date(@.d, '+1 day')}",
        "{@.d - INTERVAL '1' DAY|date(@.d, '-1 day')}",
        "{@.d + INTERVAL '750' MINUTE|datetime(@.d, '+750 minutes')}",
        "{COALESCE(@.d, @.ts)|datetime(COALESCE(@.d, @.ts))}",
    ];
    forms[rng.usize(..forms.len())].replace('@', t)
}

/// The same, in the form in which SQLite can compare it.
fn compared_time(rng: &mut Rng, t: &str) -> String {
    format!("{{|datetime}}({})", time(rng, t))
}

fn scalar(rng: &mut Rng, t: &str) -> String {
    let texts = [
        "@.t",
        "@.t",
        "UPPER(@.t)",
        "SUBSTR(@.t, 2, 2)",
        "SUBSTR(@.t, -2)",
        "@.t || '-'",
        "@.x || ''",
        "{|rtrim}(@.c)",
    ];
    match rng.u8(..8) {
        0 | 1 => texts[rng.usize(..texts.len())].replace('@', t),
        2 => time(rng, t),
        _ => number(rng, t),
    }
}

fn condition(rng: &mut Rng, t: &str) -> String {
    match rng.u8(..14) {
        11 => format!("{} <= {}", compared_time(rng, t), compared_time(rng, t)),
        12 => format!(
            "{} BETWEEN '2024-02-29 00:00:00' AND {{|datetime}}('2024-03-01')",
            compared_time(rng, t)
        ),
        13 => {
            format!("{t}.c {}", ["= 'ab'", "<> 'ab '", "> 'ab'", "IN ('7', 'x')"][rng.usize(..4)])
        }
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
    match rng.u8(..16) {
        12 => format!("{} = {}", compared_time(rng, a), compared_time(rng, b)),
        13 => format!("{a}.c = {b}.{}", ["c", "t"][rng.usize(..2)]),
        14 => format!(
            "{a}.{} = {b}.{}",
            ["m", "ok", "u"][rng.usize(..3)],
            ["a", "m", "x"][rng.usize(..3)]
        ),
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
            0 => format!(" JOIN {} {alias} USING (a)", table(rng)),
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
    let mut columns: Vec<String> = (0..rng.usize(..4))
        .map(|_| {
            let t = any(rng);
            scalar(rng, t)
        })
        .collect();
    let (mut distinct, mut tail) = ("", String::new());
    if rng.bool() {
        tail = if columns.is_empty() { tail } else { format!("GROUP BY {}", columns.join(", ")) };
        // Any grouping column may be hidden, and the groups need no aggregate.
        columns.retain(|_| rng.u8(..3) > 0);
        for _ in 0..rng.usize(usize::from(columns.is_empty())..4) {
            let (a, b) = (any(rng), any(rng));
            columns.push(match rng.u8(..9) {
                8 => format!("SUM({{{a}.d - {b}.d|julianday({a}.d) - julianday({b}.d)}})"),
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
        let (a, b) = (any(rng), any(rng));
        columns.push(format!(
            "{} {} {}",
            number(rng, a),
            ["+", "/"][rng.usize(..2)],
            number(rng, b)
        ));
    } else if rng.bool() {
        distinct = "DISTINCT";
    }
    if rng.u8(..6) == 0 {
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

/// Operators without parentheses, so that only their precedence groups them.
fn chain(rng: &mut Rng) -> String {
    let operand = |rng: &mut Rng| {
        let sign = ["", "", "", "- ", "+ "][rng.usize(..5)];
        format!("{sign}{}", ["a", "b", "2", "1", "0", "1_0", "NULL"][rng.usize(..7)])
    };
    let mut text = format!("{}{}", ["", "NOT "][rng.usize(..2)], operand(rng));
    for _ in 0..rng.usize(2..5) {
        let infix = [
            "+",
            "-",
            "*",
            "/",
            "%",
            "||",
            "=",
            "==",
            "<>",
            "!=",
            "<",
            "<=",
            ">",
            ">=",
            "AND",
            "OR",
            "AND NOT",
            "IS",
            "IS NOT",
            "IS DISTINCT FROM",
            "LIKE",
            "NOT LIKE",
            "BETWEEN 0 AND",
            "NOT BETWEEN a < 1 AND",
        ];
        let postfix =
            ["IS NULL", "ISNULL", "NOTNULL", "NOT NULL", "IN (1, 2)", "NOT IN ()", "IS TRUE"];
        text += &match rng.u8(..5) {
            0 => format!(" {}", postfix[rng.usize(..postfix.len())]),
            _ => format!(" {} {}", infix[rng.usize(..infix.len())], operand(rng)),
        };
    }
    text
}

/// An expression over cells, which are integers or not by their spelling.
fn of_cells(rng: &mut Rng, t: &str) -> String {
    let forms = [
        "@.a",
        "@.b",
        "@.a * 1.0",
        "100.0 * @.b",
        "@.a * 2",
        "-@.b",
        "COALESCE(@.a, 0.5)",
        "ABS(@.a)",
    ];
    format!("({})", forms[rng.usize(..forms.len())].replace('@', t))
}

proptest! {
    #![proptest_config(seeded(1200))]

    #[test]
    fn operators_group_as_in_sqlite(seed: u64) {
        let rng = &mut Rng::with_seed(seed);
        let expr = chain(rng);
        let (schema, sql) = ("CREATE TABLE r (a INT, b INT);", format!("SELECT {expr} FROM r"));
        // SQLite ranks any text above any number, and we read the text as a number. A product
        // after each concatenation hides that, and still shows which binds tighter.
        let tail = expr.split("||").skip(1);
        prop_assume!(tail.into_iter().all(|rest| rest.split(' ').nth(2) == Some("*") && !rest.starts_with(" - ")));
        if let Err(error) = cq_sql::parse(&format!("{schema} {sql}")) {
            let tests = ["IS NULL", "IS NOT NULL", "IS TRUE"];
            let goes_on = |test: &&str| expr.split(test).skip(1).any(|rest| rest.trim_start().starts_with(|c| "+-*/%|<>".contains(c)));
            prop_assert!(tests.iter().any(goes_on), "{error}");
            return Ok(());
        }
        let rows = (0..3).flat_map(|a| (0..3).map(move |b| vec![Value::from(a), Value::from(b)]));
        Pair::new(schema, &sql, &[], &[("r".into(), rows.collect())], false).check();
    }

    #[test]
    fn cells_compute_as_sqlites_numbers(seed: u64) {
        let rng = &mut Rng::with_seed(seed);
        let (r, s, join) = (of_cells(rng, "r"), of_cells(rng, "s"), of_cells(rng, "r"));
        let sql = match rng.u8(..4) {
            0 => format!("SELECT {r} / {s} FROM r, s"),
            1 => format!("SELECT {r}, s.b FROM r JOIN s ON {join} + 0 = s.a"),
            2 => format!("SELECT SUM({r} * {s}) / 4, COUNT(*) FROM r, s"),
            _ => "SELECT r.a * 3 / 4, COUNT(*) FROM r, s GROUP BY r.a * 3".to_owned(),
        };
        let row = |rng: &mut Rng| [(); 2].map(|()| ["1", "2.0", "0.5", "3", ""][rng.usize(..5)])
            .map(|cell| (!cell.is_empty()).then(|| Value::from_cell(cell)).into()).to_vec();
        let tables = ["r", "s"].map(|name| (name.to_owned(), (0..3).map(|_| row(rng)).collect()));
        let mut pair = Pair::new("CREATE TABLE r (a, b); CREATE TABLE s (a, b);", &sql, &[], &tables, false);
        for _ in 0..6 {
            pair.check();
            pair.apply(&[(rng.bool(), ["r", "s"][rng.usize(..2)].to_owned(), row(rng))]);
        }
    }

    #[test]
    fn results_equal_sqlites(seed: u64) {
        let rng = &mut Rng::with_seed(seed);
        let columns = "b INT, x REAL, t TEXT, d DATE, ts TIMESTAMP, ok BOOLEAN, m {DECIMAL(9,2)|REAL},
            c CHAR(4) {|COLLATE RTRIM}, u UBIGINT";
        let schema = &format!("CREATE TABLE r (a INT, {columns}); CREATE TABLE s (a INT, {columns});
            CREATE TABLE k (a INT PRIMARY KEY, {columns});");
        let mut tables = ["r", "s", "k"].map(|name| (name.to_owned(), (0..rng.usize(..6)).map(|_| row(rng, name)).collect::<Vec<_>>()));
        tables[2].1.sort();
        tables[2].1.dedup_by_key(|row| row[0].clone());
        let (sql, fixed): (_, Vec<&str>) = (query(rng), ["s", "k"].into_iter().filter(|_| rng.bool()).collect());
        let mut pair = Pair::new(schema, &sql, &fixed, &tables, rng.bool());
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
