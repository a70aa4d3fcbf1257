//! `cq-sql`: scripts, schemas, and what each clause means.

use std::fmt::Debug;

use cq_engine::View;
use cq_sql::{Column, Error, ErrorKind, Mark, Query, Script, Type, parse};

use crate::{assert_is, atom, listed};

reexports!(cq_sql from cq_syntax: Column, Error, ErrorKind, Mark, Query, Type);
implements!([Script]: Clone + Debug + Send + Sync);

const SCHEMA: &str = "
    CREATE TABLE stores (id INT PRIMARY KEY, region TEXT) WITH (static = true);
    CREATE TABLE sales (store INT, amount INT);";

/// The rows of a query over three stores and five sales, in the order in which they come.
fn rows(select: &str) -> Vec<String> {
    let query = parse(&format!("{SCHEMA} {select}")).unwrap();
    let mut builder = View::builder(&query);
    if query.find_relation("stores").is_ok() {
        builder = builder.table("stores", [["1", "north"], ["2", "south"], ["3", "north"]]);
    }
    if query.find_relation("sales").is_ok() {
        builder = builder.table("sales", [[1, 10], [1, 10], [1, 40], [2, 5]]);
        builder = builder.table("sales", [[None, Some(7)]]);
    }
    let view = builder.build().unwrap();
    let mut rows = view.rows();
    let found = rows.by_ref().map(|row| row.to_string()).collect();
    assert_eq!(rows.error(), None);
    found
}

#[track_caller]
fn assert_rows(select: &str, expected: &str) {
    assert_eq!(listed(rows(select)), expected, "{select}");
}

/// The value of an expression over one row.
fn value_of(expression: &str) -> String {
    let table = "CREATE TABLE t (n INT, d DECIMAL(9,2), s TEXT, day DATE, missing INT)";
    let query = parse(&format!("{table}; SELECT {expression} FROM t")).unwrap();
    let row = [Some("20"), Some("1.25"), Some("Abc"), Some("2024-02-01"), None];
    listed(View::builder(&query).table("t", [row]).build().unwrap().rows())
}

#[test]
fn a_query_carries_the_schema_of_its_tables() {
    let query: Result<Query, Error> = parse(&format!("{SCHEMA} SELECT region FROM stores"));
    let query = query.unwrap();
    let stores = query.relation_of(atom(0));
    let columns = [Column::new("id", Some(Type::Integer)), Column::new("region", Some(Type::Text))];
    assert_eq!((stores.name(), stores.mark()), ("stores", Mark::Static));
    assert_eq!(stores.columns(), Some(&columns[..]));
    assert_eq!(stores.key(), ["id"]);
}

#[test]
fn declared_types_are_read() {
    for (declared, ty) in [
        ("INT", Type::Integer),
        ("BIGINT", Type::Integer),
        ("DECIMAL(9,2)", Type::Decimal { precision: 9, scale: 2 }),
        ("NUMERIC", Type::Numeric),
        ("FLOAT", Type::Float),
        ("REAL", Type::Float),
        ("DOUBLE", Type::Float),
        ("DATE", Type::Date),
        ("TIMESTAMP", Type::Timestamp),
        ("BOOLEAN", Type::Boolean),
        ("TEXT", Type::Text),
    ] {
        let script = Script::parse(&format!("CREATE TABLE t (a {declared})")).unwrap();
        assert_eq!(script.declaration("t").unwrap().0[0].ty(), Some(ty), "{declared}");
    }
}

#[test]
fn constraints_are_accepted() {
    let table = "CREATE TABLE t (a INT NOT NULL UNIQUE, b INT DEFAULT 1 CHECK (b > 0),
                 c INT REFERENCES u (id), PRIMARY KEY (a, b))";
    assert_eq!(Script::parse(table).unwrap().declaration("t").unwrap().1, ["a", "b"]);
}

#[test]
fn a_table_is_static_if_the_script_also_has_streams() {
    let marks = |sql: &str| {
        let script = Script::parse(sql).unwrap();
        ["r", "s"].map(|table| script.declaration(table).unwrap().2)
    };
    assert_eq!(marks("CREATE TABLE r (a INT); CREATE TABLE s (a INT)"), [Mark::Dynamic; 2]);
    let mixed = marks("CREATE TABLE r (a INT); CREATE STREAM s (a INT)");
    assert_eq!(mixed, [Mark::Static, Mark::Dynamic]);
}

#[test]
fn a_script_learns_of_its_tables_and_keeps_the_first_declaration() {
    let script: Result<Script, Error> = Script::parse("SELECT * FROM r, s");
    let mut script = script.unwrap();
    assert_eq!(listed(script.undeclared()), "r s");
    assert_eq!(script.declaration("r"), None);

    let added = script.add_schema("CREATE TABLE r (a INT PRIMARY KEY) WITH (static = true)");
    assert_is::<Result<(), Error>>(added, Ok(()));
    script.declare("r", ["other"]);
    script.declare("s", vec![Column::new("b", Some(Type::Text))]);
    assert_is::<Vec<String>>(script.undeclared(), Vec::new());
    assert_is::<Option<(&[Column], &[String], Mark)>>(
        script.declaration("r"),
        Some((&[Column::new("a", Some(Type::Integer))], &["a".to_owned()], Mark::Static)),
    );
    let query: Result<Query, Error> = script.query();
    assert_eq!(query.unwrap().head().len(), 2);
}

#[test]
fn an_undeclared_table_has_the_columns_that_the_query_mentions() {
    let query = parse("SELECT b, a FROM shop.r").unwrap();
    let view = View::builder(&query).build().unwrap();
    assert_eq!(view.columns_of(view.relation("r").unwrap()), ["b", "a"].map(Column::from));
}

#[test]
fn each_select_and_each_view_is_a_query() {
    let sql = format!("{SCHEMA} CREATE VIEW v AS SELECT id FROM stores; SELECT store FROM sales");
    let queries: Result<Vec<Query>, Error> = Script::parse(&sql).unwrap().queries();
    let [view, select] = queries.unwrap().try_into().unwrap();
    assert_eq!([view.name(), select.relation_of(atom(0)).name()], ["v", "sales"]);
}

#[test]
fn what_has_no_effect_gets_a_note() {
    assert_is::<&[String]>(Script::parse(SCHEMA).unwrap().notes(), &[]);
    let script = Script::parse("CREATE TABLE t (a INT) WITH (colour = 'red')").unwrap();
    assert!(!script.notes().is_empty());
}

#[test]
fn errors_have_a_kind_and_a_place() {
    let error = |select: &str| parse(&format!("{SCHEMA} {select}")).unwrap_err();
    assert_eq!(error("SELECT (store FROM sales").kind(), ErrorKind::Syntax);
    assert_eq!(error("SELECT colour FROM sales").kind(), ErrorKind::Name);
    let clock = error("SELECT CURRENT_DATE FROM sales");
    assert_eq!(clock.kind(), ErrorKind::Unsupported);
    assert!(clock.span().is_some());
}

#[test]
fn results_keep_duplicates_unless_distinct() {
    assert_rows("SELECT amount FROM sales WHERE store = 1", "(10) (10) (40)");
    assert_rows("SELECT DISTINCT amount FROM sales WHERE store = 1", "(10) (40)");
    assert_rows("SELECT * FROM stores WHERE id = 2", "(2, south)");
}

#[test]
fn each_form_of_inner_join_runs_and_null_joins_nothing() {
    for (from, count) in [
        ("sales, stores WHERE store = id", "(4)"),
        ("sales JOIN stores ON store = id", "(4)"),
        ("sales a JOIN sales b USING (store)", "(10)"),
        ("sales a NATURAL JOIN sales b", "(6)"),
        ("sales CROSS JOIN stores", "(15)"),
    ] {
        assert_rows(&format!("SELECT COUNT(*) FROM {from}"), count);
    }
}

#[test]
fn sub_queries_filter_rows_without_multiplying_them() {
    assert_rows("SELECT id FROM stores WHERE id IN (SELECT store FROM sales)", "(1) (2)");
    let exists = "SELECT id FROM stores WHERE EXISTS (SELECT * FROM sales WHERE store = id)";
    assert_rows(exists, "(1) (2)");
}

#[test]
fn groups_go_by_expressions_their_numbers_or_all() {
    let select = "SELECT region, COUNT(*), SUM(amount), AVG(amount), MIN(amount), MAX(amount)
                  FROM sales JOIN stores ON store = id GROUP BY";
    for groups in ["region", "1", "ALL"] {
        let expected = "(north, 3, 60, 20, 10, 40) (south, 1, 5, 5, 5, 5)";
        assert_rows(&format!("{select} {groups}"), expected);
    }
    assert_rows("SELECT store, COUNT(store) FROM sales GROUP BY store", "(1, 3) (2, 1) (NULL, 0)");
    assert_rows("SELECT store FROM sales GROUP BY store HAVING SUM(amount) > 7", "(1)");
}

#[test]
fn expressions_and_sums_may_span_tables() {
    let join = "FROM sales JOIN stores ON store = id";
    assert_rows(&format!("SELECT SUM((amount * id) - id) {join}"), "(65)");
    assert_rows(&format!("SELECT amount + id {join}"), "(11) (11) (41) (7)");
}

#[test]
fn a_final_result_can_be_sorted_and_cut() {
    let found = rows("SELECT amount FROM sales ORDER BY amount DESC LIMIT 3 OFFSET 1");
    assert_eq!(found, ["(10)", "(10)", "(7)"]);
}

#[test]
fn conditions_are_true_false_or_null() {
    for (condition, holds) in [
        ("n BETWEEN 20 AND 21", true),
        ("n IN (1, 20)", true),
        ("s LIKE 'a_C%'", true),
        ("missing IS NULL", true),
        ("missing IS DISTINCT FROM 1", true),
        ("(n < 0) OR (n >= 20)", true),
        ("(n > 0) AND (n <> 20)", false),
        ("NOT (n = 1)", true),
        ("NOT (missing = 1)", false),
    ] {
        let found = value_of(&format!("CASE WHEN ({condition}) THEN 1 ELSE 0 END"));
        assert_eq!(found, format!("({})", u8::from(holds)), "{condition}");
    }
}

#[test]
fn operators_and_functions_give_their_values() {
    for (expression, value) in [
        ("n + 1", "21"),
        ("n - 1", "19"),
        ("n / 8", "2"),
        ("n / 0", "NULL"),
        ("d * d", "1.5625"),
        ("s || 'd'", "Abcd"),
        ("CAST('7' AS INT)", "7"),
        ("EXTRACT(YEAR FROM day)", "2024"),
        ("day + INTERVAL '3' MONTH", "2024-05-01"),
        ("ABS(-n)", "20"),
        ("ROUND(d)", "1"),
        ("COALESCE(missing, n)", "20"),
        ("IFNULL(missing, 3)", "3"),
        ("NULLIF(n, 20)", "NULL"),
        ("LOWER(s)", "abc"),
        ("UPPER(s)", "ABC"),
        ("LENGTH(s)", "3"),
        ("SUBSTR(s, 2, 1)", "b"),
        ("DATE('2024-02-01')", "2024-02-01"),
    ] {
        assert_eq!(value_of(expression), format!("({value})"), "{expression}");
    }
}
