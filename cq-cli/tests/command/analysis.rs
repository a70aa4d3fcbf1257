//! `cq classify`, `cq explain` and `cq hardness`.

use serde_json::{Value, json};

use crate::*;

const RST: &str = "Q(A,B) = R(A), S^s(A,B), T(B)";

#[test]
fn a_file_of_queries_gets_the_reference_verdicts() {
    let cases: Vec<_> = cq_testkit::cases().collect();
    let files = folder(&[(
        "all.cq",
        &cases.iter().map(|(query, _)| format!("{query}.\n")).collect::<String>(),
    )]);
    let (lines, table) = (files.cq("classify --json", "all.cq"), files.cq("classify", "all.cq"));
    assert_eq!([lines.ok().lines().count(), table.ok().lines().count() - 2], [cases.len(); 2]);
    for (line, (query, case)) in lines.out.lines().zip(&cases) {
        let found: Value = serde_json::from_str(line).unwrap();
        for key in [
            "class",
            "well_behaved",
            "acyclic",
            "free_connex",
            "q_hierarchical",
            "width",
            "outlook",
            "freeze",
        ] {
            assert_eq!(found[key], case[key], "{key} of {query}");
        }
    }
}

#[test]
fn a_verdict_has_evidence_and_advice() {
    let files = folder(&[]);
    assert_eq!(
        files.cq("classify --json", RST).json()["unsafe_path"],
        json!({"from": 0, "to": 2, "variables": ["A", "B"]})
    );
    let words = files.cq("classify", RST);
    for part in ["class exp", "the path A - B", "OuMv", "--static R"] {
        assert!(words.ok().contains(part), "{part}");
    }
    assert_eq!(files.cq("classify --json --static R", RST).json()["class"], "lin");
    let sql = files
        .cq("classify --static s", "SELECT r.a FROM r JOIN s ON r.a = s.a JOIN t ON s.b = t.b");
    assert!(sql.ok().contains("constant time per update"), "{}", sql.out);
}

#[test]
fn the_plan_uses_the_keys_in_the_data() {
    let files =
        folder(&[("Stores.csv", "s,r\n1,1\n2,1\n3,2\n"), ("Items.csv", "i,k\n1,1\n2,1\n3,2\n")]);
    let star = "Q(r,k) = Sales(s,i,t), Stores^s(s,r), Items^s(i,k)";
    let plan = |options: &str| files.cq(&format!("explain --format json {options}"), star).json();
    assert_eq!(plan("")["constant_update"], json!({"Sales": false}));
    for known in [plan("--data ."), plan("--key Stores=1 --key Items=1")] {
        assert_eq!(
            (&known["constant_update"], &known["exponent"]),
            (&json!({"Sales": true}), &json!("1"))
        );
    }
    let triangle = files.cq("explain --format json", "Q(A,B,C) = R^s(A,B), S^s(B,C), T^s(A,C)");
    assert_eq!(triangle.json()["exponent"], "3/2");
}

#[test]
fn the_papers_transition_system_has_eight_states() {
    let files = folder(&[("S.csv", "A,B\na1,b1\na1,b2\n"), ("R.csv", "A\na1\n")]);
    let plan = files.cq("explain --data . --strategy expo --format json", RST).json();
    let (system, states) = (&plan["systems"][0], plan["systems"][0]["states"].as_array().unwrap());
    assert_eq!((&plan["states"], states.len()), (&json!(8), 8));
    assert_eq!(
        states[system["initial"].as_u64().unwrap() as usize],
        json!({"facts": ["R(a1)"], "result": []})
    );
    assert_eq!(
        states.iter().map(|state| state["result"].as_array().unwrap().len()).sum::<usize>(),
        4
    );
}

#[test]
fn names_stay_text_in_every_picture() {
    let query = r#"Q(A) = R(A,"<script>\"&"), S^s(A,B), T(B)"#;
    for format in ["svg", "html"] {
        let picture = folder(&[]).cq(&format!("explain --format {format}"), query);
        assert!(
            picture.ok().contains("&lt;script&gt;") && !picture.out.contains("<script"),
            "{format}"
        );
    }
    assert!(folder(&[]).cq("explain --format dot", query).ok().starts_with("digraph"));
}

#[test]
fn an_output_files_extension_picks_the_format() {
    let files = folder(&[]);
    files.cq("explain --output plan.SVG", RST).ok();
    files.cq("explain --output plan.dot --format json", RST).ok();
    assert!(files.read("plan.SVG").starts_with("<svg") && files.read("plan.dot").starts_with('{'));
}

#[test]
fn an_exported_instance_gives_its_answers_through_run() {
    let (files, query) = (folder(&[]), "Q(A) = S^s(A,B), T(B)");
    files.cq("hardness --size 9 --seed 1 --out .", query).ok();
    let (instance, updates): (Value, _) =
        (serde_json::from_str(&files.read("instance.json")).unwrap(), files.read("updates.csv"));
    assert_eq!(
        (&instance["problem"], instance["rounds"].as_array().unwrap().len()),
        (&json!("omv"), 9)
    );
    let mut done = 0;
    for round in instance["rounds"].as_array().unwrap() {
        done += round["updates"].as_u64().unwrap() as usize;
        std::fs::write(
            files.0.path().join("part.csv"),
            updates.split_inclusive('\n').take(done).collect::<String>(),
        )
        .unwrap();
        let ones: Vec<String> =
            (0..9).filter(|&row| round["answer"][row] == 1).map(|row| row.to_string()).collect();
        assert_eq!(files.cq("run --data data --updates part.csv", query).rows(), ones.join(" "));
    }
}

#[test]
fn hardness_measures_or_says_why_not() {
    let files = folder(&[]);
    let costs = files.cq("hardness --size 64 --format csv", RST);
    let exponent = |variant: &str| -> f64 {
        costs
            .ok()
            .lines()
            .find(|line| line.starts_with(variant))
            .unwrap()
            .split(',')
            .nth(8)
            .unwrap()
            .parse()
            .unwrap()
    };
    assert!(exponent("as written") > 0.3 && exponent("R static").abs() < 0.15, "{}", costs.out);
    assert!(
        files
            .cq("hardness --size 16 --format svg", "Q(A,C) = R^s(A,B), S^s(B,C)")
            .ok()
            .contains("<svg")
    );
    files.cq("hardness", "Q(A) = R(A,B)").ends(1, &["no reduction", "lin"]);
}

#[test]
fn there_are_completions() {
    assert!(folder(&[]).cq("completions", "bash").ok().contains("--memory-limit"));
}

#[test]
fn classify_never_promises_more_than_explain() {
    let files = folder(&[]);
    let far =
        "FROM r, s WHERE EXISTS (SELECT * FROM u, v WHERE u.a = r.a AND v.b = s.b AND u.c = v.c)";
    let near =
        "FROM r, s WHERE r.b = s.b AND EXISTS (SELECT * FROM u, v WHERE u.a = r.a AND u.c = v.c)";
    for list in ["COUNT(*)", "r.a", "DISTINCT r.a", "MAX(r.a)"] {
        for query in [far, near].map(|from| format!("SELECT {list} {from}")) {
            for fixed in ["r,s,u,v", "s,u,v", "r,s,u"] {
                let plan =
                    files.cq(&format!("explain --format json --static {fixed}"), &query).json();
                let verdict = files.cq(&format!("classify --json --static {fixed}"), &query).json();
                let words = files
                    .cq(&format!("classify --static {fixed}"), &query)
                    .ok()
                    .replace("\n   ", "");
                let costs =
                    || plan["updates"].as_array().unwrap().iter().map(|update| &update["cost"]);
                let linear = plan["exponent"] == "1";
                assert!(
                    linear || verdict["class"] != "lin" && !words.contains("linear space"),
                    "{query} {fixed}"
                );
                assert!(
                    verdict["width"].is_null() || costs().all(|cost| cost != "walk"),
                    "{query} {fixed}"
                );
                assert!(
                    costs().all(|cost| cost == "constant")
                        || !words.contains(". Constant time per update,")
                );
            }
        }
    }
}

#[test]
fn explain_says_when_its_search_was_cut_short() {
    let mut rng = cq_testkit::Rng::with_seed(1);
    let atoms: Vec<String> =
        (0..60).map(|atom| format!("R{atom}^s(X{},X{})", atom % 30, rng.usize(..30))).collect();
    let (files, large) = (folder(&[]), format!("Q() = {}", atoms.join(", ")));
    for (query, complete) in [(large.as_str(), false), ("Q(A) = R(A,B), S(B)", true)] {
        assert_eq!(files.cq("explain --format json", query).json()["search_complete"], complete);
        assert_eq!(files.cq("explain", query).ok().contains("cut short"), !complete);
    }
}

#[test]
fn a_feed_without_constant_delay_is_announced() {
    let query = "SELECT r.b, r.k, SUM(s.x) FROM r JOIN s ON r.k = s.k GROUP BY r.b, r.k HAVING SUM(s.x) < 0";
    let files = folder(&[]);
    assert!(files.cq("explain", query).ok().contains("does not have constant delay for s"));
    files.cq("run --emit changes --updates -", query).ends(0, &["constant delay for s", "HAVING"]);
}
