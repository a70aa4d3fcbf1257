//! Each type keeps its meaning through files, workers and time zones.

use crate::folder;

const SCHEMA: &str = "CREATE TABLE t (k INT, n NUMERIC, r REAL, f FLOAT, d DATE, tm TIME, ts TIMESTAMP, tz TIMESTAMPTZ, iv INTERVAL, u UUID, b BYTEA);";
const ROWS: &str = "k,n,r,f,d,tm,ts,tz,iv,u,b
1,1.50,0.1,-1e+300,infinity,09:30:00,2024-03-31 02:30:00,2024-03-31 00:30:00+01,100:00:00,a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11,\\x00ff
1,1.5,2,NaN,0044-03-15 BC,10:00:00,-infinity,2024-04-01 00:30:00+02,30:00:00,00000000-0000-0000-0000-000000000000,\\xfe
2,7,-Infinity,0.1,2024-02-29,00:00:00.5,1969-12-31 23:59:59.5,2024-03-31 23:30:00+02,09:00:00,10000000-0000-0000-0000-000000000001,\\x80
";
const OPTIONS: &str = "--dialect postgres --time-zone Europe/Madrid";

#[test]
fn workers_give_what_one_does() {
    let files = folder(&[("t.csv", ROWS)]);
    for (query, expected) in [
        ("SELECT * FROM t", ROWS.split_once('\n').unwrap().1.trim_end().replace('\n', " ")),
        (
            "SELECT SUM(n), SUM(r), SUM(f), MAX(d), MIN(ts), MAX(iv), SUM(iv) FROM t",
            "10.00,-Infinity,NaN,infinity,-infinity,100:00:00,139:00:00".into(),
        ),
        ("SELECT n, COUNT(*) FROM t GROUP BY n", "1.5,2 7,1".into()),
        ("SELECT tz::date, COUNT(*) FROM t GROUP BY 1", "2024-03-31,2 2024-04-01,1".into()),
        ("SELECT COUNT(*) FROM t a JOIN t b ON a.n = b.n", "5".into()),
    ] {
        let mut expected = Vec::from_iter(expected.split(' '));
        expected.sort_unstable();
        for workers in 1..=if cfg!(feature = "timely") { 3 } else { 1 } {
            let rows = files
                .cq(
                    &format!("run --data . --workers {workers} {OPTIONS}"),
                    &format!("{SCHEMA} {query}"),
                )
                .rows();
            let mut words = Vec::from_iter(rows.split(' '));
            words.sort_unstable();
            assert_eq!(words, expected, "{query} on {workers}");
        }
    }
}

#[test]
#[cfg(feature = "parquet")]
fn parquet_keeps_times_and_floats() {
    let files = folder(&[("t.csv", ROWS)]);
    let select = "SELECT f, d, tm, ts, tz, iv, b FROM t";
    files
        .cq(&format!("run --data . --output out.parquet {OPTIONS}"), &format!("{SCHEMA} {select}"))
        .ok();
    let direct = files.cq(&format!("run --data . {OPTIONS}"), &format!("{SCHEMA} {select}")).rows();
    let read =
        |query: &str| files.cq(&format!("run --table t=out.parquet {OPTIONS}"), query).rows();
    assert_eq!(read(select), direct);
    assert_eq!(
        read("SELECT MAX(iv), MIN(tz), MAX(tm) - MIN(tm) FROM t"),
        "100:00:00,2024-03-31 00:30:00+01,09:59:59.5"
    );
}

#[test]
fn json_has_nan_and_times_as_strings() {
    let ran = folder(&[("t.csv", ROWS)]).cq(
        "run --data . --format jsonl",
        &format!("{SCHEMA} SELECT MAX(f) AS f, MAX(tm) AS tm, MAX(r) AS r FROM t"),
    );
    assert_eq!(ran.ok(), "{\"f\":\"NaN\",\"tm\":\"10:00:00\",\"r\":2}\n");
}

#[test]
fn a_sum_of_floats_does_not_drift() {
    let files = folder(&[
        ("t.csv", "f\n0.1\n"),
        (
            "u.csv",
            "+,t,1e300\n+,t,NaN\n+,t,-Infinity\n+,t,0.2\n-,t,1e300\n-,t,NaN\n-,t,-inf\n-,t,0.2\n",
        ),
    ]);
    assert_eq!(
        files
            .cq(
                "run --data . --updates u.csv --batch 1",
                "CREATE TABLE t (f FLOAT); SELECT SUM(f) FROM t"
            )
            .rows(),
        "0.1"
    );
}

#[test]
fn an_unclear_zone_is_refused() {
    for (zone, message) in [("UTC+3", "east or west"), ("Mars/Olympus", "Mars/Olympus")] {
        folder(&[])
            .cq(&format!("run --time-zone {zone}"), "SELECT 1")
            .ends(1, &["--time-zone", message]);
    }
}
