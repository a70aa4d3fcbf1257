//! How `cq run` is given a query, a schema and a plan.

use crate::folder::folder;
use crate::{EXP, PAIRS};

const SCHEMA: &str = "
    CREATE TABLE stores (id INT PRIMARY KEY, region TEXT) WITH (static = true);
    CREATE TABLE sales (store INT, amount DECIMAL(9,2));";
const TOTALS: &str =
    "SELECT region, SUM(amount) AS total FROM sales JOIN stores ON store = id GROUP BY region";
const TABLES: [(&str, &str); 2] =
    [("stores.csv", "id,region\n1,north\n2,south\n"), ("sales.csv", "store,amount\n1,20\n1,0.5\n")];

#[test]
fn a_rule_is_text_or_a_file() {
    let rule = "# Large sales.\nQ(r) :- sales(store: s, amount: a), stores^s(s, r), a > 10.";
    let files = folder(&TABLES);
    files.write("large.cq", rule);
    for query in [rule, "large.cq"] {
        assert_eq!(files.cq("run --data .", query).ok(), "r\nnorth\n");
    }
}

#[test]
fn sql_is_text_or_a_file_with_its_schema_in_it_or_beside_it() {
    let (files, script) = (folder(&TABLES), format!("{SCHEMA} {TOTALS}"));
    files.write("schema.sql", SCHEMA);
    files.write("totals.sql", &script);
    for (options, query) in [("", &script[..]), ("", "totals.sql"), ("--schema schema.sql", TOTALS)]
    {
        let ran = files.cq(&format!("run --data . {options}"), query);
        assert_eq!(ran.ok(), "region,total\nnorth,20.50\n");
    }
}

#[test]
fn without_a_schema_the_header_gives_the_columns() {
    let ran = folder(&TABLES).cq("run --data . --static stores", TOTALS);
    assert_eq!(ran.ok(), "region,total\nnorth,20.5\n");
}

#[test]
fn a_schema_also_works_for_rules() {
    let files = folder(&TABLES);
    files.write("schema.sql", SCHEMA);
    let ran = files.cq("run --data . --schema schema.sql", "Q(a) = sales(amount: a)");
    assert_eq!(ran.rows(), "0.50 20.00");
}

#[test]
fn sql_keeps_duplicates_and_a_rule_does_not() {
    let files = folder(&TABLES);
    assert_eq!(files.cq("run --data .", "SELECT store FROM sales").rows(), "1 1");
    assert_eq!(files.cq("run --data .", "Q(s) = sales(store: s)").rows(), "1");
}

#[test]
fn order_by_sets_the_order_of_the_result() {
    let ran = folder(&TABLES).cq("run --data .", "SELECT id FROM stores ORDER BY id DESC");
    assert_eq!(ran.ok(), "id\n2\n1\n");
}

#[test]
fn every_plan_gives_the_same_result() {
    let files = folder(&[("S.csv", "a,b\n1,2\n1,3\n"), ("u.csv", "+,R,1\n+,T,2\n+,T,9\n")]);
    for options in [
        "--strategy auto",
        "--strategy viewtree",
        "--strategy expo --max-states 8",
        "--strategy expo --require-constant",
        "--order B(A)",
        "--memory-limit 512M --workers 1",
    ] {
        let ran = files.cq(&format!("run --data . --updates u.csv {options}"), EXP);
        assert_eq!(ran.ok(), "A,B\n1,2\n", "{options}");
    }
}

#[test]
fn a_declared_key_is_checked_at_load() {
    let files = folder(&[("R.csv", "a,b\n1,2\n1,3\n")]);
    files.cq("run --data . --key R=a", PAIRS).assert_fails(1, &[]);
    assert_eq!(files.cq("run --data . --key R=a,b", PAIRS).rows(), "1,2 1,3");
}
