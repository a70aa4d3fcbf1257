//! What `classify` and `explain` say that `run` will do, and what they advise.

use serde_json::json;

use crate::*;

const REVENUE: &str =
    "SELECT region, SUM(amount) FROM sales JOIN stores ON store = id GROUP BY region";
const LINES: &str = "CREATE TABLE lines (id INT PRIMARY KEY, product INT, amount INT);
    CREATE TABLE products (id INT PRIMARY KEY, category INT);
    CREATE TABLE categories (id INT PRIMARY KEY, name TEXT);
    SELECT name, SUM(amount) FROM lines JOIN products p ON product = p.id
        JOIN categories c ON category = c.id GROUP BY name";

fn shop(stores: &str) -> Folder {
    let sales: String = (0..40).map(|sale| format!("{},{},{sale}\n", sale % 2, sale % 5)).collect();
    let items: String = (0..5).map(|item| format!("{item},{}\n", item % 2)).collect();
    folder(&[
        ("stores.csv", &format!("id,region\n{stores}")),
        ("sales.csv", &format!("store,item,amount\n{sales}")),
        ("items.csv", &format!("code,kind\n{items}")),
    ])
}

fn remedy(files: &Folder, options: &str, query: &str, table: &str) -> String {
    let plan = files.cq(&format!("explain --format json {options}"), query).json();
    let update = plan["updates"].as_array().unwrap().iter().find(|own| own["relation"] == table);
    update.unwrap()["remedy"].as_str().unwrap_or_default().to_owned()
}

#[test]
fn sql_leads_with_the_plan_and_keeps_the_papers_verdict() {
    let files = folder(&[]);
    for command in ["classify", "explain"] {
        let words = files.cq(command, LINES).ok().replace("\n   ", "");
        let (ours, papers) = words.split_once("The paper").unwrap();
        assert!(
            ours.contains("lines: constant time per update, by the keys products(id) and"),
            "{ours}"
        );
        assert!(
            papers.contains("outside")
                && !words.contains("intractable")
                && !words.contains("--static")
        );
    }
    let verdict = files.cq("classify --json", LINES).json();
    assert_eq!([&verdict["class"], &verdict["closed"]["class"]], ["outside", "lin"]);
    assert_eq!(verdict["plan"]["updates"][0]["cost"], "constant");
}

#[test]
fn a_rule_is_also_classified_under_its_keys() {
    let (files, rule) = (shop("0,a\n"), "Q(R) = sales(S,_,_), stores(S,R)");
    assert_eq!(files.cq("classify --json", rule).json()["closed"], json!(null));
    for key in ["--key stores=1", "--key stores=id --data ."] {
        let verdict = files.cq(&format!("classify --json {key}"), rule).json();
        assert_eq!([&verdict["class"], &verdict["closed"]["class"]], ["outside", "lin"]);
    }
    assert_eq!(
        files.cq("classify --json --key sales=2", rule).json()["closed"]["class"],
        "outside"
    );
    files.cq("classify --key stores=7", rule).ends(1, &["no column 7"]);
}

#[test]
fn a_key_is_advised_only_if_the_data_has_it() {
    let unique = shop("0,a\n1,b\n");
    assert!(
        remedy(&unique, "--data .", REVENUE, "sales").ends_with("in the data (--key stores=id)")
    );
    unique.cq("run --data . --require-constant", REVENUE).ends(1, &["not constant time"]);
    unique.cq("run --data . --require-constant --key stores=id", REVENUE).ok();
    let repeated = remedy(&shop("0,a\n0,b\n1,b\n"), "--data .", REVENUE, "sales");
    assert!(!repeated.contains("--key") && !repeated.contains("--static sales"), "{repeated}");
}

#[test]
fn the_small_table_is_frozen_and_never_the_facts() {
    let star = "SELECT region, kind, SUM(amount) FROM sales JOIN stores ON store = id
        JOIN items ON item = code GROUP BY region, kind";
    let (files, keys) = (shop("0,a\n1,b\n"), "--data . --key stores=id --key items=code");
    assert_eq!(
        remedy(&files, keys, star, "stores"),
        "make stores (2 rows) static (--static stores)"
    );
    assert_eq!(remedy(&files, keys, star, "sales"), "");
    let frozen = files.cq(&format!("explain --format json {keys} --static stores"), star).json();
    assert_eq!(frozen["constant_update"]["sales"], true);
}

#[test]
fn append_only_is_advised_for_a_maximum_and_then_refuses_deletes() {
    let query = "SELECT MAX(x) FROM t";
    let files = folder(&[("u.csv", "+,t,1\n+,t,5\n-,t,5\n+,t,2\n")]);
    assert!(remedy(&files, "", query, "t").ends_with("(--append-only t)"));
    for workers in if cfg!(feature = "timely") { 1..=2 } else { 1..=1 } {
        let run =
            format!("run --updates u.csv --append-only t --require-constant --workers {workers}");
        files.cq(&run, query).ends(1, &["u.csv:3", "append-only"]);
        assert_eq!(files.cq(&format!("{run} --on-error skip"), query).rows(), "5");
    }
    files.cq("run --append-only v", query).ends(1, &["--append-only", "no relation v"]);
}

#[test]
fn a_walk_names_the_columns_of_the_table_that_it_walks() {
    let query = "CREATE TABLE p (k INT, g TEXT); CREATE TABLE c (id INT, parent INT);
        SELECT DISTINCT g, id FROM p JOIN c ON k = parent";
    let plan = folder(&[]).cq("explain --format json", query).json();
    assert_eq!(plan["updates"][0]["reason"], "each walks the rows of c that match on parent");
}

#[test]
fn bad_dynamic_rows_do_not_stop_explain() {
    let files = shop("0,a\n0,b\n");
    files
        .cq("explain --data . --key sales=store", REVENUE)
        .ends(0, &["warning", "sales.csv:4", "two rows"]);
}

#[test]
fn the_picture_marks_a_path_only_if_it_is_walked() {
    let files = shop("0,a\n");
    let is_marked = |key: &str| {
        files.cq(&format!("explain --data . --format dot {key}"), REVENUE).ok().contains("penwidth")
    };
    assert!(is_marked("") && !is_marked("--key stores=id"));
}

#[test]
fn ten_tables_fit_a_page_with_legible_text() {
    let dimensions = (1..10).map(|n| {
        format!("CREATE TABLE dimension{n} (id INT PRIMARY KEY, parent INT, name TEXT, open INT);")
    });
    let joins = (1..10).map(|n| match n % 3 {
        1 => format!(" JOIN dimension{n} d{n} ON reference{n} = d{n}.id AND d{n}.open = 1"),
        _ => format!(" JOIN dimension{n} d{n} ON d{}.parent = d{n}.id", n - 1),
    });
    let query = format!(
        "CREATE TABLE facts (reference1 INT, reference4 INT, reference7 INT); {}
        SELECT d3.name, d6.name, d9.name, COUNT(*) FROM facts{} GROUP BY 1, 2, 3",
        dimensions.collect::<String>(),
        joins.collect::<String>()
    );
    let picture = folder(&[]).cq("explain --format svg", &query);
    let first = picture.ok().lines().next().unwrap();
    let numbers: Vec<f64> = first.split(['"', ' ']).filter_map(|word| word.parse().ok()).collect();
    let [width, height, _, _, drawn_width, ..] = numbers[..] else { panic!("{first}") };
    assert!(width <= 1200.0 && height <= 1700.0 && width / drawn_width > 0.75, "{first}");
}

#[test]
fn tikz_has_the_order_and_the_tree_with_names_as_text() {
    let files = folder(&[]);
    files.cq("explain --output plan.tex", "Q(A) = R(A,`}\\\\input%`), S^s(A)").ok();
    let tikz = files.read("plan.tex");
    assert_eq!(tikz.matches("\\begin{tikzpicture}").count(), 2);
    assert!(tikz.contains("\\}\\textbackslash{}input\\%") && !tikz.contains("\\input"), "{tikz}");
    assert!(tikz.contains("\\underline{A}") && tikz.contains("S$^s$(A)"));
}
