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

#[test]
fn nested_queries_give_postgresqls_results() {
    let Some(server) = Server::start() else { return };
    let (mut script, mut ours) = (nested::SCHEMA.to_owned(), Vec::new());
    for seed in 0..u64::from(seeded(300).cases) {
        let rng = &mut Rng::with_seed(seed);
        let sql = nested::query(rng);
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

#[test]
fn what_postgresql_refuses_is_an_error() {
    for (select, cause) in [
        ("SELECT '99:00'::time", "a time of day"),
        ("SELECT 40000::int2", "smallint"),
        ("SELECT '1e3'::int8", "an integer"),
        ("SELECT 'Infinity'::numeric::numeric(5, 2)", "out of range"),
        ("SELECT 'infinity'::interval::time", "out of range"),
        ("SELECT JUSTIFY_INTERVAL('2147483647 months 30 days')", "out of range"),
        ("SELECT SUBSTRING('abc', '1', '2')", "SIMILAR TO"),
        ("SELECT * FROM generate_series(0.0, 42, '-inf'::numeric)", "generate_series"),
        ("SELECT a, b AS a FROM r ORDER BY a", "ORDER BY"),
        ("SELECT DISTINCT ON (a) a, b FROM r ORDER BY b", "DISTINCT ON"),
        ("SELECT DISTINCT ON (a) a, b FROM r ORDER BY -a", "DISTINCT ON"),
    ] {
        let mut script = Script::parse(&format!("{} {select}", nested::SCHEMA)).unwrap();
        script.set_dialect(Dialect::Postgres);
        let message = script.query().map(drop).expect_err(select).to_string();
        assert!(message.contains(cause), "{select}: {message}");
    }
}
