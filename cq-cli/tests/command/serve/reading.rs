//! Rows, lookups, counts and metrics.

use serde_json::json;

use super::{SALES, SHOP, Serving, square};

#[test]
fn rows_lookups_and_counts_are_those_of_one_step() {
    let mut serving = Serving::start(&[SALES], "--index ranked=region", SHOP);
    serving.send("+,sales,5,north,9\n-,sales,3,north,1\n");
    serving.reaches(2);
    let client = &serving.client;
    assert_eq!(
        client.json("/views")[0],
        json!({"name": "revenue", "columns": ["region", "total"], "rows": 3, "step": 2})
    );
    let answer = client.get("/views/revenue?where.region=north&limit=100").body;
    assert_eq!(
        answer,
        "{\"step\":2,\"rows\":[{\"region\":\"north\",\"total\":29.00}],\"more\":false}\n"
    );
    for (request, ids, more) in [
        ("ranked", &[1, 5, 2, 4][..], false),
        ("RANKED?limit=4", &[1, 5, 2, 4], false),
        ("ranked?limit=2", &[1, 5], true),
        ("ranked?limit=0", &[], true),
        ("ranked?where.region=north&limit=1", &[1], true),
        ("ranked?where.amount=3.0&limit=1", &[4], false),
        ("ranked?where.region=south&where.id=1", &[], false),
        ("ranked?where.region=south&where.region=north", &[], false),
        ("ranked?where.id=1.4", &[], false),
        ("ranked?where.amount=3.004", &[], false),
        ("ranked?where.region=", &[], false),
        ("ranked?null=region", &[4], false),
        ("best?limit=1", &[1], true),
        ("best?where.id=5&limit=1", &[5], false),
        ("best?where.region=south", &[], false),
    ] {
        let answer = client.json(&format!("/views/{request}"));
        let found =
            Vec::from_iter(answer["rows"].as_array().unwrap().iter().map(|row| row["id"].clone()));
        assert_eq!((json!(found), &answer["more"]), (json!(ids), &json!(more)), "{request}");
    }
    client.refuses("/views/ranked?where.id=x", 400, "column id");
    client.refuses("/views/none", 404, "revenue");
    client.refuses("/views/revenue?where.none=1", 400, "the columns are region, total");
    client.refuses("/views/revenue?region=north", 400, "where.COLUMN");
    client.refuses("/views/revenue?where.region=%ff", 400, "UTF-8");
    client.refuses("/views/revenue?limit=100001", 400, "100000");
    client.refuses("/views/revenue/changes?where.region=north", 400, "from=now");
}

#[test]
fn no_reader_sees_half_a_step() {
    let script = "CREATE TABLE t (k INT PRIMARY KEY, v INT); CREATE VIEW v AS SELECT k, v FROM t";
    let mut serving = Serving::start(&[("t.csv", "k,v\n1,0\n2,0\n")], "--batch 2", script);
    let mut input = serving.child.stdin.take().unwrap();
    let transfers: String =
        (1..=50_000).map(|step| format!("+,t,1,{step}\n+,t,2,-{step}\n")).collect();
    std::thread::spawn(move || std::io::Write::write_all(&mut input, transfers.as_bytes()));
    let mut step = 0;
    while step < 50_000 {
        let answer = serving.client.json("/views/v");
        step = answer["step"].as_i64().unwrap();
        let mut values = [0, 1].map(|row| answer["rows"][row]["v"].as_i64().unwrap());
        values.sort_unstable();
        assert_eq!(values, [-step, step]);
    }
}

#[test]
fn ten_billion_rows_are_counted_and_sampled_and_never_scanned() {
    let serving = square(
        100_000,
        "CREATE VIEW pairs AS SELECT a, b FROM r, s; CREATE VIEW sums AS SELECT a + b AS c FROM r, s;
         CREATE VIEW sorted AS SELECT a, b FROM r, s ORDER BY b - a",
    );
    let client = &serving.client;
    assert_eq!(client.json("/views")[0]["rows"], 10_000_000_000_u64);
    let sample = client.json("/views/pairs?limit=100");
    assert_eq!((sample["rows"].as_array().unwrap().len(), &sample["more"]), (100, &json!(true)));
    assert_eq!(client.json("/views/pairs")["rows"].as_array().unwrap().len(), 1000);
    assert_eq!(client.json("/views/pairs?where.b=7&where.a=8")["rows"], json!([{"a": 8, "b": 7}]));
    client.refuses("/views/sums?where.c=-1", 422, "hold up the updates for over 1000 ms");
    client.refuses("/views/sorted?limit=1", 422, "--max-hold");
    client.refuses("/views/pairs/changes", 422, "from=now");
    assert_eq!(
        client.subscribe("/views/pairs/changes?from=now").next(),
        json!({"step": 0, "changes": []})
    );
}

#[test]
fn a_search_that_finds_nothing_ends_in_time_too() {
    let numbers: String = (0..100_000).map(|number| format!("{number},{number}\n")).collect();
    let files = [("R.csv", &format!("a,b\n{numbers}")[..]), ("S.csv", &format!("c,d\n{numbers}"))];
    for query in ["Q(A,B,C,D) = R(A,B), S(C,D)", "Q(A,B,C,D) = R(A,B), S^s(C,D)"] {
        let client = &Serving::start(&files, "--max-hold 20", query).client;
        for column in ["B", "D"] {
            let answer = client.get(&format!("/views/Q?where.{column}=-1"));
            assert!(
                answer.body.contains("--index") || answer.body.contains(r#""rows":[]"#),
                "{answer:?}"
            );
        }
    }
}

#[test]
fn metrics_count_what_has_happened() {
    let script = SHOP.replace("VIEW best", "VIEW \"a \"\"b\"\"\\\n/c\"");
    let mut serving = Serving::start(&[SALES], "--on-error skip", &script);
    let _feed = serving.client.subscribe("/views/revenue/changes");
    serving.send("+,sales,5,west,9\n+,sales,x,west,9\n-,sales,77,west,1\n");
    serving.reaches(3);
    for (name, value) in [
        ("cq_updates_total{table=\"sales\"}", 2),
        ("cq_steps_total", 3),
        ("cq_skipped_updates_total", 1),
        ("cq_missed_deletes_total", 1),
        ("cq_view_rows{view=\"revenue\"}", 4),
        (r#"cq_view_rows{view="a \"b\"\\\n/c"}"#, 2),
        ("cq_view_subscribers{view=\"revenue\"}", 1),
        ("cq_source_up", 1),
    ] {
        assert_eq!(serving.client.metric(name), f64::from(value), "{name}");
    }
    assert_eq!(serving.client.json("/views/a%20%22b%22%5C%0A%2Fc")["rows"][0]["id"], 1);
    let memory = |serving: &Serving| serving.client.metric("cq_view_memory_bytes{view=\"ranked\"}");
    let before = memory(&serving);
    serving.send(&(10..5010).map(|id| format!("+,sales,{id},west,1\n")).collect::<String>());
    serving.reaches(5003);
    assert!(
        memory(&serving) > before + 50_000.0
            && memory(&serving) < serving.client.metric("cq_memory_bytes")
    );
}

#[test]
fn a_file_is_replayed_at_its_pace_and_then_still_served() {
    let updates: String = (10..30).map(|id| format!("+,sales,{id},west,1\n")).collect();
    let started = std::time::Instant::now();
    let mut serving =
        Serving::start(&[SALES, ("more.csv", &updates)], "--updates more.csv --pace 20", SHOP);
    serving.reaches(20);
    assert!(started.elapsed().as_millis() >= 900);
    assert_eq!(serving.client.get("/healthz").status, 200);
    serving.terminate().ok();
}

#[test]
fn a_computed_cell_is_found_by_its_spelling() {
    let script = "SELECT k, SUM(n) AS total, COALESCE(MAX(n), 0.5) AS most FROM u GROUP BY k";
    let client = &Serving::start(&[("u.csv", "k,n\na,2.5\nb,2\nc,\n")], "", script).client;
    for (condition, k) in
        [("total=2.50", "a"), ("total=2.0", "b"), ("most=0.5", "c"), ("most=2.5", "a")]
    {
        assert_eq!(
            client.json(&format!("/views/Q?where.{condition}"))["rows"][0]["k"],
            k,
            "{condition}"
        );
    }
}
