//! Values keep their meaning on the way from a table, through a view, to a table.

use super::{Site, View, script};

/// Each type that can be compared, with three different values.
const TYPES: [(&str, [&str; 3]); 30] = [
    ("smallint", ["-32768", "0", "7"]),
    ("integer", ["-2147483648", "2147483647", "7"]),
    ("bigint", ["-9223372036854775808", "9223372036854775807", "7"]),
    ("numeric", ["123456789012345678901234567890.000000000000000000001", "-0.5", "7"]),
    ("numeric(12,3)", ["1.5", "-999999999.999", "0"]),
    ("real", ["0.1", "-3.4e38", "1e-30"]),
    ("double precision", ["0.30000000000000004", "1.7976931348623157e308", "5e-324"]),
    ("boolean", ["true", "false", "true"]),
    ("text", ["", "a\tb\nc\\N \"é😀\" '); DROP TABLE t; --", "007"]),
    ("varchar(5)", ["\\N", "NULL", " a "]),
    ("char(4)", ["a", "", "abcd"]),
    ("date", ["0001-01-01", "2024-02-29", "9999-12-31"]),
    ("timestamp", ["1969-12-31 23:59:59.999999", "2024-02-29 00:00", "2024-02-29 00:00:00.5"]),
    ("timestamptz", ["2024-03-31 02:30+05:45", "1900-01-01 00:00Z", "2024-03-31 02:30:00.000001Z"]),
    ("time", ["00:00", "24:00", "09:30:00.25"]),
    ("timetz", ["09:30+02", "07:30+00", "23:00-11"]),
    ("interval", ["1 year 2 mons", "-1 day 03:00:00.5", "0"]),
    (
        "uuid",
        [
            "A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11",
            "00000000-0000-0000-0000-000000000000",
            "10000000-0000-0000-0000-000000000001",
        ],
    ),
    ("bytea", ["\\x00ff5c", "", "\\x0a"]),
    ("jsonb", ["{\"b\": [1, \"\\n\"], \"a\": null}", "null", "\"7\""]),
    ("inet", ["10.0.0.1", "10.0.0.1/8", "::1"]),
    ("macaddr", ["08:00:2b:01:02:03", "00:00:00:00:00:00", "ff:ff:ff:ff:ff:ff"]),
    ("money", ["1234.5", "-0.01", "0"]),
    ("bit(3)", ["001", "100", "000"]),
    ("integer[]", ["{1,NULL}", "{}", "{{1},{2}}"]),
    ("text[]", ["{\"a,b\",\"NULL\"}", "{NULL}", "{\"\"}"]),
    ("int4range", ["[1,5]", "empty", "(,3)"]),
    ("mood", ["sad", "so so", "1"]),
    ("price", ["1.25", "0", "3"]),
    ("\"char\"", ["a", "b", "c"]),
];

#[test]
fn every_type_is_a_group_a_join_column_and_an_output() {
    let setup = "CREATE TYPE mood AS ENUM ('sad', 'so so', '1'); CREATE DOMAIN price AS numeric(5,2) CHECK (VALUE >= 0);";
    let Some(site) = Site::new(setup) else { return };
    let each =
        |part: &dyn Fn(usize) -> String| Vec::from_iter((0..TYPES.len()).map(part)).join(", ");
    let row = |id: usize, which: usize| {
        format!("({id}, {})", each(&|at| format!("$v${}$v$", TYPES[at].1[which])))
    };
    let (columns, names) =
        (each(&|at| format!("c{at} {}", TYPES[at].0)), each(&|at| format!("c{at}")));
    site.sql(&format!(
        "CREATE TABLE t (id int PRIMARY KEY, {columns}); CREATE TABLE u (LIKE t); ALTER TABLE u REPLICA IDENTITY FULL;
         INSERT INTO t VALUES {}, {}; INSERT INTO t VALUES (3); INSERT INTO u SELECT * FROM t;
         ALTER DATABASE postgres SET DateStyle = 'SQL, DMY'; ALTER DATABASE postgres SET TimeZone = 'Asia/Kathmandu';
         ALTER DATABASE postgres SET IntervalStyle = 'iso_8601'; ALTER DATABASE postgres SET bytea_output = 'escape';",
        row(1, 0),
        row(2, 1)
    ));
    let mut views = vec![
        ("keyed".to_owned(), "SELECT * FROM t".to_owned()),
        ("bag".into(), format!("SELECT {names} FROM u")),
    ];
    for at in 0..TYPES.len() {
        views.push((
            format!("group{at}"),
            format!("SELECT c{at}, COUNT(*) AS n FROM t GROUP BY c{at}"),
        ));
        views.push((
            format!("join{at}"),
            format!("SELECT t.id, u.c{at} FROM t JOIN u ON t.c{at} = u.c{at}"),
        ));
    }
    let views = Vec::from_iter(views.iter().map(|(name, select)| (name.as_str(), select.as_str())));
    let mut live = site.serve("", &views);
    // Values from the log must meet those from the snapshot.
    live.follows(&[
        &format!(
            "INSERT INTO t VALUES {}, {}; INSERT INTO t VALUES (6); INSERT INTO u VALUES {}, {}",
            row(4, 0),
            row(5, 2),
            row(4, 2),
            row(5, 1)
        ),
        "DELETE FROM t WHERE id < 3; DELETE FROM u WHERE id IN (1, 3, 5)",
        "DELETE FROM t; DELETE FROM u",
    ]);
    live.has_only_followed();
    let types = |table: &str| {
        format!(
            "SELECT format_type(atttypid, NULL) FROM pg_attribute WHERE attrelid = '{table}'::regclass AND attnum > 0 ORDER BY attnum"
        )
    };
    assert_eq!(
        site.sql(&types("live.keyed")).replace("bpchar", "character"),
        site.sql(&types("t")).replace("price", "numeric")
    );
}

#[test]
fn types_that_cannot_be_compared_are_outputs() {
    let Some(site) =
        Site::new("CREATE TABLE t (id int PRIMARY KEY, doc json, spot point, page xml)")
    else {
        return;
    };
    let mut live = site
        .serve("", &[("bag", "SELECT doc, spot FROM t"), ("keyed", "SELECT id, doc, page FROM t")]);
    live.follows(&[
        "INSERT INTO t VALUES (1, '{\"a\":  1}', '(1,2.5)', '<a/>'), (2, '{\"a\":  1}', '(1,2.5)', NULL), (3, '[]', NULL, NULL)",
        "DELETE FROM t WHERE id = 1; UPDATE t SET doc = '2' WHERE id = 3",
    ]);
    live.has_only_followed();
    site.cq("run", "SELECT DISTINCT doc FROM t")
        .ends(1, &["cannot compare values of the type json"]);
}

#[test]
fn equal_intervals_keep_their_spellings() {
    let Some(site) = Site::new(
        "CREATE TABLE t (id int PRIMARY KEY, term interval); INSERT INTO t VALUES (1, '30 days'), (2, '1 mon'), (3, NULL)",
    ) else {
        return;
    };
    for query in [
        "SELECT id, COALESCE(term, '720 hours') FROM t",
        "SELECT id, CASE id WHEN 1 THEN '1 mon' WHEN 3 THEN '30 days' ELSE term END FROM t",
        "SELECT id FROM t WHERE term = '720 hours'",
        "SELECT id FROM t WHERE term IN ('1 day', '720 hours')",
        "SELECT id FROM t WHERE term IS DISTINCT FROM '720 hours'",
        "SELECT id FROM t WHERE NULLIF(term, '720 hours') IS NULL",
        "SELECT id, CASE term WHEN '720 hours' THEN 1 ELSE 0 END FROM t",
        "SELECT COUNT(*) FROM t GROUP BY COALESCE(term, '720 hours')",
    ] {
        let theirs = site.sql(&format!("{query} ORDER BY 1")).replace('|', ",").replace('\n', " ");
        assert_eq!(site.cq("run", query).rows(), theirs, "{query}");
    }
}

#[test]
fn a_key_may_have_more_columns_than_an_index() {
    let Some(site) =
        Site::new("CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t VALUES (1), (2)")
    else {
        return;
    };
    let columns = Vec::from_iter((0..33).map(|n| format!("id + {n} AS c{n}")));
    let select = format!("SELECT DISTINCT {} FROM t", columns.join(", "));
    site.serve("", &[("v", &select)]).follows(&["UPDATE t SET id = 3 WHERE id = 1"]);
}

const THINGS: &str = "
    CREATE TYPE mood AS ENUM ('sad', 'fine');
    CREATE EXTENSION citext;
    CREATE COLLATION blind (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
    CREATE TABLE t (id int PRIMARY KEY, big bigint, small smallint, code varchar(2), mood mood, at time, span interval, day date,
        stamp timestamptz(0), doc jsonb, list int[], uid uuid, ratio real, word text COLLATE \"en-x-icu\", loose text COLLATE blind,
        twice int GENERATED ALWAYS AS (id * 2) STORED, flags bit(3), address inet, mail citext DEFAULT 'Ann@X.org',
        land char(3) DEFAULT 'US', local timestamp DEFAULT '2024-03-11 02:00', huge float8 DEFAULT 1e20,
        rounded int GENERATED ALWAYS AS (id * 1.75) STORED);
    INSERT INTO t VALUES
        (1, 3, 1, 'ab', 'sad', '9:30', '1 day', '2024-01-31', '2024-01-31 10:00Z', '{\"a\": 1.0}', '{1}', 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11', 0.5, 'a', 'x'),
        (2, 4, 2, 'cd', 'fine', '10:00', '24 hours', '2024-02-01', '2024-02-01 23:00Z', '{\"a\": 1}', '{2}', NULL, 0.1, 'B', 'X');
    CREATE TABLE parent (a int); CREATE TABLE child () INHERITS (parent); INSERT INTO child VALUES (1);";

#[test]
fn an_answer_is_the_servers_or_is_refused() {
    let Some(site) = Site::new(THINGS) else { return };
    let answered: [View<'_>; 21] = [
        (
            "remedies",
            "SELECT MAX(CASE mood WHEN 'sad' THEN 1 ELSE 2 END) AS mood, MIN((span::text) COLLATE \"C\") < '3' AS span FROM t",
        ),
        (
            "cut",
            "SELECT word, code::varchar(1) AS one, code::char AS other, (big / 7.0)::real AS single, rounded FROM t",
        ),
        (
            "offsets",
            "SELECT local >= '2024-03-11T00:00-04' AS late, day = '2024-01-31 23:00-04' AS same, TIMESTAMP '2024-01-01 00:00-04' AS own, stamp > '2024-01-31 08:00-04' AS zoned FROM t",
        ),
        (
            "zones",
            "SELECT stamp::timestamp AS plain, local::timestamptz AS zoned, DATE_TRUNC('month', day) AS month, TO_TIMESTAMP(id) AS early FROM t",
        ),
        (
            "spelled",
            "SELECT stamp::text AS stamp, 'at ' || stamp AS at, huge::text AS huge, (1 / huge)::text AS tiny FROM t",
        ),
        ("typed", "SELECT id FROM t WHERE at IN (SELECT '9:30'::time)"),
        ("defaulted", "SELECT id, LAG(at, 1, '8:30') OVER (ORDER BY id)::text AS at FROM t"),
        (
            "padding",
            "SELECT land LIKE 'US' AS whole, land LIKE 'US_' AS wider, land ~ 'S$' AS ends, CONCAT(land, '.') AS joined, land || '.' AS cut FROM t",
        ),
        (
            "caseless",
            "SELECT mail, mail ILIKE 'ann%' AS is_ann, mail::text = 'ann@x.org' AS is_exact, SPLIT_PART(LOWER(mail), '@', 2) AS site FROM t",
        ),
        ("halves", "SELECT SUM(big) / 2 AS big, SUM(small) / 2 AS small FROM t"),
        (
            "constants",
            "SELECT id FROM t WHERE at = '9:30' AND uid = 'A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11' AND mood IN ('sad')",
        ),
        ("times", "SELECT MAX(at) AS last FROM t WHERE at < '9:45'"),
        ("spans", "SELECT COUNT(DISTINCT span) AS spans, COUNT(DISTINCT doc) AS docs FROM t"),
        ("bytewise", "SELECT MIN(word COLLATE \"C\") AS word FROM t"),
        (
            "lagged",
            "SELECT id, LAG(code, 1, 'longer') OVER (ORDER BY id) AS code, LAG(small, 1, 100000) OVER (ORDER BY id) AS small FROM t",
        ),
        ("joined", "SELECT STRING_AGG(code, ',' ORDER BY id) AS codes FROM t"),
        (
            "later",
            "SELECT stamp + INTERVAL '1 hour' AS later, DATE_TRUNC('month', stamp) AS month FROM t",
        ),
        ("Folded", "SELECT ID AS Plain, id AS \"Quoted\", twice FROM T"),
        ("united", "SELECT code FROM t UNION ALL SELECT 'longer' FROM t"),
        ("padded", "SELECT a.id, b.id AS other FROM t a LEFT JOIN t b ON b.id = a.id + 1"),
        ("heirs", "SELECT a FROM parent"),
    ];
    site.cq("run --into live", &script(&answered)).ok();
    assert_eq!(site.differences(&answered), "");
    for (query, message) in [
        ("SELECT DISTINCT loose FROM t", "compared under blind"),
        ("SELECT id FROM t WHERE mood = 'glad'", "labels of its enum"),
        ("SELECT (SELECT big FROM t)", "more than one row"),
        ("SELECT list || list FROM t", "operator or cast of the type integer[]"),
        ("SELECT flags::int FROM t", "cast of the type"),
        ("SELECT address::text FROM t", "cast of the type inet"),
        ("SELECT id FROM t WHERE mail LIKE 'ann%'", "mail is citext"),
        ("SELECT REPLACE(mail, 'ann', '') FROM t", "mail is citext"),
        ("SELECT id FROM t WHERE mail COLLATE \"C\" = 'ann@x.org'", "mail is citext"),
        ("SELECT MIN(mail) FROM t", "mail is citext"),
        ("SELECT local::timestamp(0) FROM t", "cannot round"),
        ("SELECT code::uuid FROM t", "a UUID"),
        ("SELECT 100::money FROM t", "cannot be converted"),
        ("SELECT a FROM ONLY parent", "ONLY"),
    ] {
        let ran = site.cq("run", query);
        assert!(ran.code == Some(1) && ran.err.contains(message), "{query}: {ran:#?}");
    }
}

#[test]
fn text_in_another_encoding_gives_the_servers_answer_or_is_refused() {
    let Some(site) = Site::new("") else { return };
    let queries = [
        "SELECT s FROM t",
        "SELECT length(s) FROM t",
        "SELECT octet_length(s) FROM t",
        "SELECT MAX(s) FROM t",
        "SELECT s FROM t WHERE s LIKE '_'",
    ];
    for encoding in ["sql_ascii", "win1252"] {
        let connect = format!("\\c {encoding}\nSET client_encoding = UTF8;");
        site.sql(&format!(
            "CREATE DATABASE {encoding} TEMPLATE template0 ENCODING '{encoding}' LOCALE 'C';
             {connect} CREATE TABLE t (s text); INSERT INTO t VALUES ('a'), ('bc')"
        ));
        let url = format!("{}&dbname={encoding}", site.server.url("postgres"));
        let theirs =
            |query: &str| site.sql(&format!("{connect} {query} ORDER BY 1")).replace('\n', " ");
        for query in queries {
            assert_eq!(site.cq_at(&url, "run", query).rows(), theirs(query), "{encoding}: {query}");
        }
        site.sql(&format!("{connect} DELETE FROM t; INSERT INTO t VALUES ('é'), ('€')"));
        let mut answered = 0;
        for query in queries {
            let ran = site.cq_at(&url, "run", query);
            if ran.code == Some(0) {
                let mut rows = Vec::from_iter(theirs(query).split(' ').map(str::to_owned));
                rows.sort();
                assert_eq!(ran.rows(), rows.join(" "), "{encoding}: {query}");
                answered += 1;
            } else {
                ran.ends(1, &["ASCII"]);
            }
        }
        assert!(answered >= 3, "{encoding}");
    }
}
