//! The PostgreSQL dialect against a real server.
#![cfg(unix)]

use cq_engine::{Batch, Query, Value, View};
use cq_sql::{Dialect, Script};
use cq_testkit::postgres::Server;
use cq_testkit::{Rng, nested, seeded};

fn translate(sql: &str) -> Query {
    let mut script = Script::parse(sql).unwrap_or_else(|error| panic!("{sql}: {error}"));
    script.set_dialect(Dialect::Postgres);
    script.query().unwrap_or_else(|error| panic!("{sql}: {error}"))
}

/// The rows as `psql` prints them, sorted.
fn lines(view: &View) -> Vec<String> {
    let cell = |(value, column): (&Value, &cq_engine::Column)| match value {
        Value::Null => "NULL".to_owned(),
        _ => value.display_as(column.ty()).to_string(),
    };
    let line =
        |row: cq_engine::Row| Vec::from_iter(row.iter().zip(view.columns()).map(cell)).join("|");
    sorted(view.rows().map(line))
}

fn sorted(lines: impl Iterator<Item = impl ToString>) -> Vec<String> {
    let mut lines: Vec<String> = lines.map(|line| line.to_string()).collect();
    lines.sort();
    lines
}

/// Each is tried on eight streams.
const NOT_IN_SQLITE: &[&str] = &[
    "SELECT * FROM r JOIN s USING (b)",
    "SELECT * FROM r FULL JOIN s USING (b, a)",
    "SELECT * FROM (SELECT a AS x, b FROM r) u LEFT JOIN s USING (b) JOIN (SELECT b AS y, a FROM k) w USING (a)",
    "SELECT * FROM k, (SELECT a + 1 AS x, b, a FROM r) u NATURAL JOIN s",
    "SELECT * FROM k JOIN (r JOIN (SELECT a AS x, b FROM s) u USING (b)) ON k.a = x",
    "SELECT 1 AS one, a, COUNT(*) FROM r GROUP BY ROLLUP (1, 2)",
    "SELECT tag, a, COUNT(*) FROM (SELECT 'x' AS tag, a FROM r) u GROUP BY CUBE (tag, a)",
    "SELECT x, y, COUNT(*) FROM (SELECT a AS x, a AS y FROM r) u GROUP BY GROUPING SETS (x, y)",
    "SELECT a, a AS again, COUNT(*) FROM r GROUP BY GROUPING SETS (1, 2)",
    "SELECT r.a, s.a, COUNT(*) FROM r JOIN s ON r.a = s.a GROUP BY GROUPING SETS (r.a, s.a)",
    "SELECT 7, a + 1, SUM(b) FROM r GROUP BY ROLLUP (a)",
    "SELECT a FROM r UNION SELECT a FROM s INTERSECT SELECT b FROM k",
    "SELECT t::int FROM (SELECT (a * 5)::text AS t FROM r) u WHERE t IS NOT NULL ORDER BY t DESC LIMIT 1",
    "SELECT DISTINCT ON (t) t::int, b FROM (SELECT a / 4.0 AS t, b FROM r) u ORDER BY t, b",
    "SELECT CASE WHEN a = 0 THEN 9 ELSE a END FROM r ORDER BY a LIMIT 2",
    "SELECT a::text, COUNT(*) FROM r GROUP BY a HAVING a > 0",
    "SELECT COUNT(*) FROM r GROUP BY COALESCE(a > 1, 'false')",
    "SELECT a * 0.5 FROM r INTERSECT SELECT '0.5'",
    "SELECT COUNT(*) FROM (SELECT a > 1 FROM r UNION SELECT 't') u",
    "SELECT i, COUNT(a) FROM generate_series(5, -2, -2) i LEFT JOIN r ON a = i GROUP BY i",
    "SELECT d::date, a FROM generate_series('2023-11-28'::date, '2024-03-27', '1 month') AS g(d) JOIN r ON a = extract(month FROM d)",
    "SELECT t, x, a FROM generate_series(TIMESTAMP '2024-01-01', '2024-01-02', INTERVAL '12 hours') t, generate_series(0.5, 2) x, r",
    "SELECT a, (SELECT SUM(b) / COUNT(*) FROM s WHERE s.a = r.a) FROM r",
    "SELECT a, (SELECT CASE WHEN COUNT(*) > 0 THEN 6 / COUNT(*) END FROM s WHERE s.a = r.a) FROM r",
    "SELECT a, (SELECT string_agg(i::text, ',') FROM generate_series(12, 8, -1) i) FROM r",
    "SELECT a FROM r EXCEPT ALL SELECT a FROM s",
    "SELECT a / 2, b / 4 FROM r INTERSECT ALL SELECT b / 2, 0 FROM s",
    "SELECT percentile_cont(0.3) WITHIN GROUP (ORDER BY a), percentile_disc(0.5) WITHIN GROUP (ORDER BY b DESC) FROM r",
    "SELECT a / 2, percentile_cont(0.5) WITHIN GROUP (ORDER BY b) FILTER (WHERE b > 0), COUNT(DISTINCT b) FROM r GROUP BY 1",
    "SELECT round(corr(a, b)::numeric, 6), round(covar_pop(a, b)::numeric, 6), round(covar_samp(a, b)::numeric, 6) FROM r",
    "SELECT a, SUM(b) OVER (ORDER BY DATE '2024-02-28' + a RANGE INTERVAL '36 hours' PRECEDING) FROM r",
    "SELECT string_agg((a * 0.50)::text, ',' ORDER BY a, b), string_agg(b::text, '-' ORDER BY a, b) FROM r",
];

#[test]
fn nested_queries_give_postgresqls_results() {
    let Some(server) = Server::start() else { return };
    let (mut script, mut ours) = (nested::SCHEMA.to_owned(), Vec::new());
    for seed in 0..u64::from(seeded(500).cases) {
        let rng = &mut Rng::with_seed(seed);
        let sql = NOT_IN_SQLITE
            .get(seed as usize / 8)
            .map_or_else(|| nested::query(rng), |&own| own.into());
        let mut view =
            View::builder(&translate(&format!("{} {sql}", nested::SCHEMA))).build().unwrap();
        script += "DELETE FROM r; DELETE FROM s; DELETE FROM k;";
        for _ in 0..6 {
            let mut batch = Batch::new();
            for table in nested::TABLES {
                let (Ok(id), row) = (view.relation(table), nested::row(table, rng)) else {
                    continue;
                };
                let [a, b] =
                    row.map(|cell| cell.map_or("NULL".to_owned(), |number| number.to_string()));
                if rng.u8(..4) == 0 {
                    batch.delete(id, row);
                    script += &format!(
                        "DELETE FROM {table} WHERE ctid = (SELECT ctid FROM {table} WHERE (a, b) IS NOT DISTINCT FROM ({a}, {b}) LIMIT 1);"
                    );
                } else {
                    batch.insert(id, row);
                    let replace = if table == "k" {
                        "ON CONFLICT (a) DO UPDATE SET b = excluded.b"
                    } else {
                        ""
                    };
                    script += &format!("INSERT INTO {table} VALUES ({a}, {b}) {replace};");
                }
            }
            view.apply(&batch).unwrap();
            script += &format!("{sql}; SELECT '#';\n");
            ours.push((sql.clone(), lines(&view)));
        }
    }
    let printed = server.run(&script);
    assert_eq!(printed.matches('#').count(), ours.len());
    for ((sql, ours), theirs) in ours.iter().zip(printed.split("#\n")) {
        assert_eq!(*ours, sorted(theirs.lines()), "{sql}");
    }
}

const TABLE: &str =
    "CREATE TABLE t (n INT, d DECIMAL(9,2), f DOUBLE PRECISION, s TEXT, day DATE, at TIMESTAMP);";
const ROWS: [[&str; 6]; 4] = [
    ["7", "2.50", "2.5", "Hello, big World", "2024-01-31", "2024-02-29 13:05:09.25"],
    ["-3", "-7.25", "-0.5", "  éa_b%  ", "2021-01-03", "1969-12-31 23:59:59"],
    ["0", "1234.00", "3.5", "", "1999-12-31", "2023-01-01 00:00:00"],
    ["", "", "", "a,b,,c", "", ""],
];

/// These print exactly alike.
const EXACT: &str = r#"
    s LIKE 'h%'; s LIKE '%\_%'; s ILIKE '%É%'; s NOT ILIKE 'HELLO%'; s ~ '^H.*d$'; s ~* 'WORLD'; s !~ '\ybig\y'
    regexp_replace(s, '[^[:alnum:]]', '', 'g'); s ~ '^ *[[:lower:]]'; regexp_replace(s, '[[:upper:][:digit:]]', '', 'g')
    d::int; f::int; CAST(n AS TEXT); round(d, 1); round(d); round(d, -1); trunc(d, 1); round(d, 4); floor(d); ceil(d)
    round((n + 34) * 1.00 / 40, 2); d % 2; mod(n, 2); n / 2; d * d; greatest(n, 1, NULL); least(n, NULL, -1); n > 1; n IS NULL
    concat(s, n, NULL, d, f * 2); s || d; d::text; (f * 2)::text; concat_ws('-', n, NULL, s); trim(s); trim(LEADING 'H' FROM s); rtrim(s, '% '); btrim(s, 'ac')
    replace(s, 'l', 'LL'); split_part(s, ',', 2); split_part(s, ',', -1); position('b' IN s); strpos(s, '')
    left(s, 3); left(s, -2); right(s, 3); right(s, -2); substr(s, -1, 4); substring(s FROM 2 FOR 3); substring(s FROM 'b(.)')
    lpad(s, 8, 'xy'); rpad(s, 8); repeat(s, 2); reverse(s); initcap(s); upper(s); lower(s); char_length(s)
    regexp_replace(s, '([a-z]),', '<\1$>', 'g'); regexp_replace(s, 'L', '', 'i'); starts_with(s, 'a,')
    n & 6 | 1; ~n + 1; n << 2; s || n + 1; div(d, 2); ascii(s); chr(n + 100); translate(s, 'lo,', 'LO'); octet_length(s)
    at - day > INTERVAL '29 days'; INTERVAL '-1 hour' < day - at; "substring"(s, 2, 2); "position"(s, 'b'); regexp_substr(s, '(b).')
    n IS DISTINCT FROM 7; (n > 0) IS TRUE; CASE WHEN n > 0 THEN TRUE ELSE n < -1 END; COALESCE(n > 0, FALSE); 'is ' || (n > 0)
    s SIMILAR TO '%(big|a.b)%'; s NOT SIMILAR TO '[a-c,]+'; format('%s: %-9s|%%', n, d); (n, s) <= (7, 'I')
    to_char(d, '999,999.99'); to_char(d, 'FM9G990D00'); to_char(d, 'FM9999.999'); to_char(n, '000'); to_char(d, '99.9')
    to_char(n / 10.0, 'FM9.99'); to_char(n / 10.0, '9.99'); to_char(d, 'FM$9,999%'); to_char(n, '$9099'); to_char(n, '99')
    date_trunc('week', at); date_trunc('quarter', at); date_trunc('hour', at); date_trunc('month', day)::date
    day + INTERVAL '1 month'; at - INTERVAL '1 year 2 weeks 03:30'; day + n * INTERVAL '1 day'; at + '90 minutes'::interval
    day + 1; day - DATE '2020-01-01'; to_char(at, 'YYYY-MM-DD"T"HH24:MI:SS.MS'); to_char(day, 'FMDay, FMDD Mon YY')
    to_char(at, 'MONTH dy HH12 am Q IYYY-IW DDD D')"#;

/// These are equal as numbers.
const NUMERIC: &str = "
    extract(epoch FROM at); extract(second FROM at); extract(dow FROM day); extract(isodow FROM day); extract(doy FROM day)
    date_part('week', day); extract(isoyear FROM day); extract(year FROM day) / 10; d / 3; round(f); floor(n) / 2; ceil(f)
    extract(epoch FROM at - day); date_part('day', at - day); extract(hour FROM day - at); extract(minute FROM (at - day))
    2 * n ^ 2; cbrt(f); power(n, 2); sqrt(abs(d)); exp(f); ln(abs(n) + 1); log(abs(d)); log(2, abs(d)); sign(d); atan2(f, 2); degrees(pi() * f)";

#[test]
fn functions_give_postgresqls_values() {
    let Some(server) = Server::start() else { return };
    let is_null = |column: usize, cell: &str| cell.is_empty() && column != 3;
    server.run(TABLE);
    for row in ROWS {
        let cells = row.iter().enumerate();
        let quoted = cells.clone().map(|(at, cell)| {
            if is_null(at, cell) { "NULL".to_owned() } else { format!("'{cell}'") }
        });
        let values: Vec<Value> =
            cells.map(|(at, &cell)| (!is_null(at, cell)).then_some(cell).into()).collect();
        let cases = [EXACT, NUMERIC]
            .into_iter()
            .flat_map(|list| list.trim().split([';', '\n']).map(move |expr| (list, expr)));
        let selects: String =
            cases.clone().map(|(_, expr)| format!("SELECT ({expr})::text FROM t;")).collect();
        let printed = server.run(&format!(
            "DELETE FROM t; INSERT INTO t VALUES ({}); {selects}",
            Vec::from_iter(quoted).join(",")
        ));
        assert_eq!(printed.lines().count(), cases.clone().count());
        for ((list, expr), theirs) in cases.zip(printed.lines()) {
            let query = translate(&format!("{TABLE} SELECT {expr} FROM t"));
            let ours =
                lines(&View::builder(&query).table("t", [&values]).build().unwrap()).concat();
            match (ours.parse::<f64>(), theirs.parse::<f64>()) {
                (Ok(a), Ok(b)) if list == NUMERIC => {
                    assert!((a - b).abs() <= 1e-12 * b.abs(), "{expr}: {a} {b}")
                }
                _ => assert_eq!(ours, theirs, "{expr} of {row:?}"),
            }
        }
    }
}

/// Each has an exact half, or a quotient that a wrong type would cut off.
const HALVES: [&str; 21] = [
    "SELECT x / NULLIF(2, 0.0), 100 * x / NULLIF(x + 6, 0::numeric), x / NULLIF(4, f), x / NULLIF(2, 0) FROM h",
    "SELECT round(NULLIF(m / 2, f)), round(NULLIF(m / 2, x)), sign(x) / 2, round(sign(x) / 2), round(sign(m) / 2) FROM h",
    "SELECT floor(log(2, 8)), floor(log(10, 1000)), round(power(1.15, 2), 3), ceil(100 * power(1.1, 2)) FROM h",
    "SELECT COALESCE(NULLIF(x, 2), '7') / 2, CASE WHEN x = 2 THEN '-5' ELSE m END / 2 FROM h",
    "SELECT round(avg(x)), avg(x)::int, round(100.0 * count(*) / 80), round(avg(m) - 0.5) FROM h",
    "SELECT round(m / 2), (m / 2)::int, (-m / 2)::bigint, round(COALESCE(m / 2, 0)) FROM h",
    "SELECT round(f / 2), (f / 2)::int, round(m::float8 / 2), round(m / 2 + 0 * f) FROM h",
    "SELECT round(avg(f) - 0.5), round(avg(x::float8)), round(max(m / 2)), round(sum(f) / 12) FROM h",
    "SELECT round(mean), round(half) FROM (SELECT avg(x) AS mean, max(f) / 2 AS half FROM h) t",
    "SELECT round(avg(x) OVER ()), round(max(f / 2) OVER ()), round(lag(m / 2) OVER (ORDER BY x)) FROM h",
    "SELECT round(cume_dist() OVER (ORDER BY x)), round(CASE WHEN f > 0 THEN m / 2 END) FROM h",
    "SELECT round(percentile_cont(0.5) WITHIN GROUP (ORDER BY x)) FROM h",
    "SELECT round(variance(x)), round(stddev_pop(x)), round(variance(x::float8)), round(covar_samp(x, x)) FROM h",
    "SELECT round(sqrt(m * m / 4)), round(power(m, 1) / 2), round(power(x, 1) / 4) FROM h",
    "SELECT round(extract(minute FROM at) / 60), round(date_part('minute', at) / 60) FROM h",
    "SELECT round(date_part('second', at)), round(extract(second FROM at)), date_part('second', at)::int FROM h",
    "SELECT round(date_part('minute', at - at::date) / 60), date_part('year', at) FROM h",
    "SELECT round(v) FROM (SELECT m / 2 AS v FROM h UNION ALL SELECT x FROM h) t",
    "SELECT round(v) FROM (SELECT m / 2 AS v FROM h UNION ALL SELECT f FROM h) t",
    "SELECT sum(x::bigint) / 2, sum(x::int8::int) / 2, sum(x) / 2, sum(abs(x::bigint) + 1) / 2 FROM h",
    "SELECT sum(n) / 2, sum(wide) / 2 FROM (SELECT row_number() OVER (ORDER BY x) AS n, x::bigint AS wide FROM h) t",
];

#[test]
fn halves_are_rounded_as_postgresql_types_them() {
    let Some(server) = Server::start() else { return };
    let table = "CREATE TABLE h (x INT, m DECIMAL(9,2), f DOUBLE PRECISION, at TIMESTAMP);";
    let rows = [["2", "5", "5", "2024-01-01 00:30:00"], ["3", "1", "1", "2024-01-01 00:00:02.5"]];
    let values = rows.map(|row| format!("('{}')", row.join("', '"))).join(", ");
    server.run(&format!("{table} INSERT INTO h VALUES {values}"));
    let as_numbers = |line: &str| {
        let cells = line.split('|').map(|cell| cell.parse::<f64>().ok());
        format!("{:?}", Vec::from_iter(cells))
    };
    for select in HALVES {
        let view = View::builder(&translate(&format!("{table} {select}"))).table("h", rows);
        let ours = lines(&view.build().unwrap());
        let theirs = sorted(server.run(select).lines().map(as_numbers));
        assert_eq!(sorted(ours.iter().map(|line| as_numbers(line))), theirs, "{select}");
    }
}

#[test]
fn division_by_zero_is_an_error_only_where_it_happens() {
    let view = |select: &str| {
        let query = translate(&format!("{} {select}", nested::SCHEMA));
        View::builder(&query).table("r", [[6, 0], [6, 2]]).build()
    };
    for select in ["SELECT a / b FROM r", "SELECT SUM(a % b) FROM r"] {
        assert!(view(select).unwrap_err().to_string().contains("division by zero"), "{select}");
    }
    for select in [
        "SELECT a / b FROM r WHERE b <> 0",
        "SELECT MAX(CASE WHEN b > 0 THEN a / b END) FROM r",
        "SELECT SUM(a) / SUM(b) FROM r GROUP BY b HAVING SUM(b) > 0",
        "SELECT a / b FROM (SELECT DISTINCT a, b FROM r) t WHERE b > 0",
    ] {
        assert_eq!(lines(&view(select).unwrap()), ["3"], "{select}");
    }
}

#[test]
fn the_output_of_pg_dump_is_a_schema() {
    let Some(server) = Server::start() else { return };
    server.run(
        r#"CREATE SCHEMA shop; CREATE TYPE mood AS ENUM ('it''s; ok', 'bad'); CREATE DOMAIN cents AS INT;
        CREATE TABLE shop.stores (id SERIAL PRIMARY KEY, "Region" VARCHAR(20) NOT NULL UNIQUE, tags TEXT[], mood mood DEFAULT 'bad');
        CREATE TABLE sales (id BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY, store INT REFERENCES shop.stores,
            amount NUMERIC(9,2) CHECK (amount > 0), at TIMESTAMPTZ DEFAULT now(), doc JSONB);
        CREATE TABLE log (day DATE) PARTITION BY RANGE (day);
        CREATE TABLE log1 PARTITION OF log FOR VALUES FROM ('2020-01-01') TO ('2021-01-01');
        CREATE INDEX ON sales USING gin (doc); COMMENT ON TABLE sales IS 'a; b'; GRANT SELECT ON sales TO PUBLIC;
        ALTER TABLE sales REPLICA IDENTITY FULL, ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON sales USING (true);
        CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RETURN NEW; END; $$;
        CREATE TRIGGER t BEFORE INSERT ON sales FOR EACH ROW EXECUTE FUNCTION f();
        CREATE MATERIALIZED VIEW hard AS SELECT now(), doc -> 'a' AS a FROM sales;
        CREATE VIEW revenue AS SELECT "Region", sum(amount) AS total FROM sales JOIN shop.stores s ON store = s.id
            WHERE "Region" IN ('north', 'south') AND "Region" LIKE 'n%' GROUP BY 1;"#,
    );
    let mut script = Script::parse("SELECT * FROM revenue").unwrap();
    script.set_dialect(Dialect::Postgres);
    script.add_schema(&server.schema()).unwrap_or_else(|error| panic!("{error}"));
    assert_eq!(script.declaration("stores").unwrap().1, ["id"]);
    let stores = [["1", "north", "{}", "bad"], ["2", "south", "{}", "bad"]];
    let sales = [["1", "1", "2.5", "2024-01-01", "{}"], ["2", "2", "1", "2024-01-01", "{}"]];
    let view =
        View::builder(&script.query().unwrap()).table("stores", stores).table("sales", sales);
    assert_eq!(lines(&view.build().unwrap()), ["north|2.50"]);
}
