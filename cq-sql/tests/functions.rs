//! SQLite's everyday functions against SQLite, and the schemas that databases print.

mod common;

use common::Pair;
use cq_engine::Value;
use cq_sql::Script;

const EXPRESSIONS: &str = r#"
    trim(s); ltrim(s, 'H '); rtrim(s); replace(s, 'l', ''); replace(s, '', 'x'); instr(s, 'b'); concat(s, n, NULL)
    concat_ws('-', n, s); iif(n > 0, s, "none"); max(n, 1); min(n, 5, 2); sign(n)
    n & 6 | 1; ~n + 1; n << 2 > 4; n >> 1; 1 << n; n | 8 = 15; unicode(s); char(72, n + 110); octet_length(s)
    printf('%s-%03d %%', s, n); printf('%+d|%-4d|%,d', n, n, n * 100000); format('%8.2f|%.0f|%f|%07.1f', n / 8.0, n, n, n)
    printf('%20s|%-20s|%2s', at, at, at); (n, s) < (7, 'I'); (n, s, 1) >= (7, s, n); (1, n) > (1, 0); (n, 1) <> (7, 1)
    s = 'HELLO, BIG WORLD' COLLATE NOCASE; s COLLATE NOCASE BETWEEN 'a' AND 'i'; s COLLATE BINARY < 'a'
    s GLOB '*[a-c]_*'; s GLOB '[^ ]?l*'; s GLOB '*[],]*'; s GLOB '[a'
    date(at, 'start of month', '-1 day'); date(at, '+1 month'); date(at, '-1 year', 'weekday 1'); time(at)
    datetime(at, '+1.5 hours'); datetime(n * 100000, 'unixepoch'); unixepoch(at); julianday(at)
    julianday(at) - julianday('2020-01-01'); strftime('%Y-%m-%d %H:%M:%S %j %w %W %u %s %% %f', at)"#;

#[test]
fn functions_give_sqlites_values() {
    let rows = [
        [Value::Int(7), "Hello, big World".into(), "2024-01-31 13:05:09".into()],
        [Value::Int(-3), "  éa_b%  ".into(), "1969-12-29".into()],
        [Value::Null, "".into(), "2024-02-29T23:30:00".into()],
        [Value::Int(0), Value::Null, Value::Null],
    ];
    for expr in EXPRESSIONS.trim().split([';', '\n']) {
        let (schema, sql) =
            ("CREATE TABLE t (n INT, s TEXT, at TEXT);", format!("SELECT {expr} FROM t"));
        let mut pair = Pair::new(schema, &sql, &sql, &[], &[], false);
        pair.apply(&rows.clone().map(|row| (true, "t".to_owned(), row.into())));
        assert_eq!(pair.check(), rows.len());
    }
}

#[test]
fn a_bad_constant_is_refused_before_any_row() {
    for (expr, cause) in [
        ("s REGEXP '('", "regular expression"),
        ("strftime('%Q', s)", "format of strftime"),
        ("to_char(s, 'DDth')", "format of to_char"),
        ("date(s, 'localtime')", "modifier"),
        ("strftime('%m', s) > 2", "is text"),
        ("date('now')", "clock"),
        ("split_part(s, ',', 0)", "count from 1"),
    ] {
        let error =
            cq_sql::parse(&format!("CREATE TABLE t (s TEXT); SELECT {expr} FROM t")).unwrap_err();
        assert!(error.to_string().contains(cause) && error.span().is_some(), "{error}");
    }
}

const MYSQL: &str = "/*!40101 SET NAMES utf8mb4 */;
    CREATE DATABASE /*!32312 IF NOT EXISTS*/ `shop`; USE `shop`; SET @MYSQLDUMP_TEMP_LOG_BIN = @@SESSION.SQL_LOG_BIN;
    DROP TABLE IF EXISTS `t`;
    CREATE TABLE `t` (`id` int unsigned NOT NULL AUTO_INCREMENT, `kind` enum('a','b') DEFAULT NULL COMMENT 'x; y',
      PRIMARY KEY (`id`), KEY `by_kind` (`kind`)) ENGINE=InnoDB AUTO_INCREMENT=7 DEFAULT CHARSET=utf8mb4;
    DELIMITER ;;
    /*!50003 CREATE*/ /*!50003 TRIGGER `x` BEFORE INSERT ON `t` FOR EACH ROW BEGIN SET NEW.id = 1; END */;;
    DELIMITER ;";

const SQLITE: &str = "PRAGMA foreign_keys=OFF;
    CREATE TABLE IF NOT EXISTS [t] ([id] INTEGER PRIMARY KEY AUTOINCREMENT, [it's] TEXT);
    CREATE TABLE sqlite_sequence(name,seq); CREATE UNIQUE INDEX i ON t(id) WHERE id > 0;
    CREATE VIRTUAL TABLE f USING fts5(a, content='t');
    CREATE TRIGGER x AFTER INSERT ON t BEGIN SELECT CASE WHEN 1 THEN 2 END; DELETE FROM t; END;";

#[test]
fn dumps_load_and_what_would_change_a_table_is_still_refused() {
    for dump in [MYSQL, SQLITE] {
        let script = Script::parse(&format!("{dump} SELECT id FROM t"))
            .unwrap_or_else(|error| panic!("{error}"));
        assert_eq!(script.declaration("t").unwrap().1, ["id"]);
        script.query().unwrap();
        for statement in ["ALTER TABLE t ADD COLUMN c INT", "INSERT INTO t VALUES (1, 'é')"] {
            let text = format!("SET é = 'é'; {dump} {statement}");
            assert!(
                Script::parse(&text).unwrap_err().span().unwrap().start
                    >= text.len() - statement.len()
            );
        }
    }
}

#[test]
fn a_view_of_a_schema_need_not_parse_until_it_is_read() {
    let translate = |sql: &str| {
        let mut script = Script::parse(sql).unwrap();
        script
            .add_schema("CREATE VIEW odd AS SELECT FROM FROM (; CREATE TABLE t (a INT);")
            .unwrap();
        script.query()
    };
    translate("SELECT a FROM t").unwrap();
    assert_eq!(translate("SELECT * FROM odd").unwrap_err().kind(), cq_sql::ErrorKind::Syntax);
}

#[test]
fn names_in_a_dump_go_by_their_schema() {
    let table_of = |sql: &str| {
        let mut script = Script::parse(sql).unwrap();
        let dump = "CREATE TABLE shop.t (a INT); CREATE TABLE u (a INT); CREATE TABLE x (a INT);
            CREATE VIEW hr.e AS SELECT * FROM t; CREATE VIEW pe.e AS SELECT * FROM u;
            CREATE SCHEMA short CREATE VIEW t AS SELECT * FROM pe.e CREATE VIEW e AS SELECT * FROM hr.e;
            CREATE VIEW v AS SELECT * FROM u; CREATE OR REPLACE VIEW v AS SELECT * FROM x;
            CREATE TABLE child (b INT) INHERITS (u); ALTER TABLE child ADD PRIMARY KEY (a);
            CREATE TABLE eu.twice (a INT); CREATE TABLE us.twice (b INT);";
        script.add_schema(dump).unwrap();
        let query = script.query().map_err(|error| error.message().to_owned())?;
        Ok::<_, String>(query.relations().next().unwrap().1.name().to_owned())
    };
    for (name, table) in
        [("hr.e", "t"), ("pe.e", "u"), ("short.t", "u"), ("short.e", "t"), ("v", "x")]
    {
        assert_eq!(table_of(&format!("SELECT a FROM {name}")).unwrap(), table, "{name}");
    }
    for (name, cause) in [("e", "ambiguous"), ("child", "INHERITS"), ("us.twice", "declared twice")]
    {
        assert!(table_of(&format!("SELECT a FROM {name}")).unwrap_err().contains(cause), "{name}");
    }
}

#[test]
fn nested_differences_of_dates_are_translated_once() {
    let nested = (0..12)
        .fold("1".to_owned(), |inner, _| format!("extract(day FROM at - ({inner}) - (SELECT 1))"));
    let query = cq_sql::parse(&format!(
        "CREATE TABLE t (at DATE); SELECT {nested}, to_char(at, 'MM/01') FROM t"
    ))
    .unwrap();
    assert_eq!(query.atoms().len(), 13);
}
