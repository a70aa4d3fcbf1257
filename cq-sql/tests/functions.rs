//! Constants that a function refuses, and the schemas that databases print.

use cq_sql::Script;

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
