//! What keys and data do for the plans of ordinary schemas.

use cq_engine::steps;
use cq_engine::*;
use cq_testkit::tpch;

fn builder(sql: &str) -> ViewBuilder {
    View::builder(&cq_sql::parse(sql).unwrap_or_else(|error| panic!("{error}")))
}

fn walkers(plan: &Plan) -> Vec<&str> {
    let slow = plan.updates.iter().filter(|update| update.cost != Cost::Constant);
    let mut names: Vec<&str> = slow.map(|update| update.relation.as_str()).collect();
    names.sort_unstable();
    names
}

fn steps_of(work: impl FnOnce()) -> u64 {
    let before = steps();
    work();
    steps() - before
}

fn orders_of(tables: [&str; 4]) -> impl Iterator<Item = String> {
    let choices = (0..256).map(|code: usize| [0, 2, 4, 6].map(|shift| code >> shift & 3));
    let orders = choices.filter(|choice| (0..4).all(|table| choice.contains(&table)));
    orders.map(move |order| order.map(|table| tables[table]).join(", "))
}

#[test]
fn a_hidden_join_column_keeps_the_view_linear_and_its_feed_lazy() {
    let mut view = builder("SELECT r.a, s.c FROM r JOIN s ON r.k = s.k")
        .columns("r", ["a", "k"])
        .columns("s", ["c", "k"])
        .table("r", (0..4000).map(|a| [a, 1]))
        .table("s", (0..4000).map(|c| [c, 1]))
        .require_constant_updates()
        .build()
        .unwrap();
    assert_eq!((view.count(), &view.plan().hidden[..]), (Ok(16_000_000), &["k".to_owned()][..]));
    assert!(view.memory_used() < 1 << 20, "{}", view.memory_used());

    let (r, s) = (view.relation("r").unwrap(), view.relation("s").unwrap());
    let first_change = steps_of(|| {
        let delta = view.apply_with_changes(Batch::new().insert(r, [-1, 1])).unwrap();
        assert!(delta.changes().next().is_some());
    });
    assert!(first_change < 50, "{first_change}");

    // The row (-1, 7) now comes through another k, which is no change.
    let mut moved = Batch::new();
    moved.delete(r, [-1, 1]).insert(r, [-1, 2]).insert(s, [7, 2]);
    let changes = view.apply_with_changes(&moved).unwrap().changes().into_owned().unwrap();
    assert_eq!(changes.len(), 3999);
    assert!(changes.iter().all(|(op, row)| *op == Op::Delete && row[1] != 7.into()));
}

#[test]
fn moving_a_store_moves_one_subtotal() {
    let cost = |sales: i64, workers: usize| {
        let sql = "CREATE TABLE stores (id INT PRIMARY KEY, region INT); CREATE TABLE sales (store INT, amount INT);
            SELECT region, SUM(amount) FROM sales JOIN stores ON store = id GROUP BY region";
        let view = builder(sql)
            .table("sales", (0..sales).map(|amount| [amount % 2, amount]))
            .workers(workers);
        let mut view =
            view.table("stores", [[0, 0], [1, 0]]).require_constant_updates().build().unwrap();
        let (sales, stores) = (view.relation("sales").unwrap(), view.relation("stores").unwrap());
        [(stores, [1, 5]), (sales, [1, 3])]
            .map(|(table, row)| steps_of(|| view.insert(table, row).unwrap()))
    };
    assert_eq!(cost(10, 1), cost(100_000, 1));
    assert_eq!(cost(30_000, 3), cost(100_000, 3));
}

#[test]
fn a_block_of_replacements_gives_a_key_no_more_than_two_rows() {
    let sql = "CREATE TABLE o (id INT PRIMARY KEY, c INT); CREATE TABLE l (o INT, p INT);
        CREATE TABLE p (id INT PRIMARY KEY, k INT);
        SELECT c, k, COUNT(*) FROM l JOIN o ON l.o = o.id JOIN p ON l.p = p.id GROUP BY c, k";
    let view =
        builder(sql).table("l", (0..300).map(|p| [0, p])).table("p", (0..300).map(|p| [p, p]));
    let mut view = view.table("o", [[0, 0]]).memory_limit(1 << 20).build().unwrap();
    let (o, mut batch) = (view.relation("o").unwrap(), Batch::new());
    (1..=500).for_each(|c| _ = batch.insert(o, [0, c]));
    view.apply(&batch).unwrap();
    assert_eq!(view.rows().filter(|row| row[0] == 500.into()).count(), 300);
    assert_eq!(view.count(), Ok(300));
}

#[test]
fn a_cycle_along_keys_is_linear_in_every_order_of_from() {
    let schema = "CREATE TABLE l (id INT PRIMARY KEY, o INT, s INT); CREATE TABLE o (id INT PRIMARY KEY, c INT);
        CREATE TABLE c (id INT PRIMARY KEY, nation INT); CREATE TABLE s (id INT PRIMARY KEY, nation INT);";
    let sizes = orders_of(["l", "o", "c", "s"]).map(|from| {
        let joins = "l.o = o.id AND o.c = c.id AND l.s = s.id AND c.nation = s.nation";
        let view = builder(&format!("{schema} SELECT COUNT(*) FROM {from} WHERE {joins}"))
            .table("l", (0..2000).map(|id| [id, id * 7 % 2000, id * 13 % 2000]))
            .table("o", (0..2000).map(|id| [id, id * 3 % 2000]))
            .table("c", (0..2000).map(|id| [id, id % 2]))
            .table("s", (0..2000).map(|id| [id, id % 2]));
        let view = view.build().unwrap();
        assert!(view.plan().exponent == Fraction::ONE && !walkers(view.plan()).contains(&"l"));
        view.memory_used()
    });
    let sizes: Vec<usize> = sizes.collect();
    assert!(
        sizes.len() == 24 && sizes.iter().all(|&size| size == sizes[0] && size < 4 << 20),
        "{sizes:?}"
    );
}

#[test]
fn static_tables_are_not_joined_in_advance_if_that_would_not_fit() {
    let view = |friends: i64, limit: usize| {
        // Some have a second C, so that the data has no key to help.
        let rows = (0..friends).map(|a| [a, 0]).chain([[1, 1], [2, 1]]);
        View::builder(&"Q(A,B) = watch(A,B), f^s(A,C), f^s(B,C)".parse().unwrap())
            .table("f", rows)
            .table("watch", [[1, 2]])
            .memory_limit(limit)
    };
    assert!(view(300, 1 << 30).build().unwrap().plan().is_constant());
    for (friends, limit) in [(10_000, usize::MAX), (300, 2 << 20)] {
        let view = view(friends, limit).build().unwrap();
        assert!(view.count() == Ok(1) && view.memory_used() < 8 << 20);
        let update = &view.plan().updates[0];
        assert!(
            update.cost == Cost::Walk { bound: Some(2) } && update.reason.contains("in advance")
        );
    }
    assert!(view(300, 2 << 20).require_constant_updates().build().unwrap_err().is_limit());
}

#[test]
fn the_smaller_fan_out_decides_who_walks() {
    for from in ["r, s, t", "t, s, r", "s, t, r"] {
        for (few, many) in [("t", "r"), ("r", "t")] {
            let sql = format!("SELECT COUNT(*) FROM {from} WHERE {many}.x = s.a AND s.b = {few}.x");
            let plan = builder(&sql)
                .columns("s", ["a", "b"])
                .table("s", (0..10_000).map(|a| [a, a % 4]))
                .table(many, (0..10_000).map(|a| [a]))
                .table(few, (0..4).map(|b| [b]))
                .plan()
                .unwrap();
            assert_eq!(walkers(&plan), [many], "{sql}");
            let update = plan.updates.iter().find(|update| update.relation == many).unwrap();
            assert_eq!(update.reason, "each walks the rows of s that match on a (1.0 on average)");
            assert_eq!((update.average, &update.walked[..]), (Some(1), &["s".to_owned()][..]));
        }
    }
}

#[test]
fn tpch_with_every_table_dynamic() {
    for (number, sql) in tpch::QUERIES {
        let plan = builder(&format!("{} {sql}", tpch::SCHEMA)).plan().unwrap();
        assert_eq!(plan.exponent, Fraction::ONE, "query {number}");
        let expected: &[&str] = match number {
            3 => &["customer"],
            5 => &["orders", "region", "supplier"],
            10 => &["nation"],
            12 => &["orders"],
            _ => &[],
        };
        assert_eq!(walkers(&plan), expected, "query {number}");
    }
}

#[test]
fn only_a_key_that_every_update_keeps_is_used() {
    let plan = |stores: &str, join: &str| {
        let sql = format!(
            "CREATE TABLE sales (store INT, amount INT); CREATE TABLE stores ({stores}, region INT);
            SELECT region, SUM(amount) FROM sales, stores WHERE {join} GROUP BY region"
        );
        builder(&sql)
    };
    for (stores, join, is_constant) in [
        ("id INT PRIMARY KEY", "store = id", true),
        ("id DECIMAL(9,2) PRIMARY KEY", "store = id", true),
        ("id INT, day DATE, PRIMARY KEY (id, day)", "store = id AND day = '2024-01-01'", true),
        ("id INT, day DATE, PRIMARY KEY (id, day)", "store = id", false),
        ("id INT UNIQUE", "store = id", false),
        ("id INT PRIMARY KEY", "store = id / 2", false),
        // The keys 7 and 07 differ, and both join the number 7.
        ("id TEXT PRIMARY KEY", "store = id", false),
    ] {
        assert_eq!(
            plan(stores, join).plan().unwrap().is_constant(),
            is_constant,
            "{stores} {join}"
        );
    }
    let second_key = plan("code INT PRIMARY KEY, id INT", "store = id").key("stores", ["id"]);
    assert!(!second_key.plan().unwrap().is_constant());
}

const EVENTS: &str = "CREATE TABLE pages (url TEXT PRIMARY KEY, topic TEXT) WITH (static = true);
    CREATE TABLE events (url TEXT, visitor TEXT, place TEXT, amount INT) WITH (append_only = true);";

#[test]
fn an_endless_stream_is_summed_in_bounded_memory_and_constant_time() {
    let select = "SELECT topic, place, SUM(amount), MAX(amount), MIN(visitor)
        FROM events JOIN pages USING (url) GROUP BY topic, place";
    let view =
        builder(&format!("{EVENTS} {select}")).table("pages", [["a page of some length", "news"]]);
    let mut view = view.require_constant_updates().build().unwrap();
    let events = view.relation("events").unwrap();
    let mut costs = Vec::new();
    for round in [0..100, 100..20_000] {
        let mut most = 0;
        for number in round {
            let visitor = format!("visitor number {}", 90_000 - number);
            let place = format!("the place number {}", number % 3);
            let known = [
                "a page of some length".into(),
                visitor.clone().into(),
                place.into(),
                number.into(),
            ];
            let unknown = [visitor.clone().into(), Value::Null, visitor.into(), Value::from(1)];
            for row in [known, unknown] {
                most = most.max(steps_of(|| view.insert(events, row).unwrap()));
            }
        }
        costs.push((most, view.memory_used()));
    }
    assert!(costs[1].0 <= costs[0].0 && costs[1].1 == costs[0].1, "{costs:?}");
    let row = view.rows_where([("place", "the place number 1")]).unwrap().next().unwrap();
    assert_eq!(
        row.to_string(),
        "(news, the place number 1, 66670000, 19999, visitor number 70001)"
    );
}

#[test]
fn a_refused_step_leaves_an_append_only_view_as_it_was() {
    let sql = "CREATE TABLE e (g TEXT, x INT) WITH (append_only); CREATE TABLE k (g TEXT PRIMARY KEY, y INT);
        SELECT g, y, MAX(x) FROM e JOIN k USING (g) GROUP BY g, y";
    let group = || Value::from("a group with a long name");
    let view = builder(sql).table("e", [[group(), 5.into()]]).table("k", [[group(), 0.into()]]);
    let mut view = view.memory_limit(1 << 20).require_constant_updates().build().unwrap();
    let (e, before) = (view.relation("e").unwrap(), view.memory_used());
    let (mut too_large, mut deletes, mut truncates) = (Batch::new(), Batch::new(), Batch::new());
    for batch in [&mut too_large, &mut deletes, &mut truncates] {
        batch.insert(e, [group(), 9.into()]);
    }
    (0..20_000).for_each(|x| {
        _ = too_large.insert(e, [format!("another group, {x}").into(), Value::from(x)])
    });
    assert!(view.apply(&too_large).unwrap_err().is_limit());
    for batch in [deletes.delete(e, [group(), 5.into()]), truncates.truncate(e)] {
        let error = view.apply(batch).unwrap_err();
        assert!(
            matches!(error.kind(), ErrorKind::AppendOnly { .. }) && error.position() == Some(1)
        );
    }
    assert!(view.delete(e, [group(), 5.into()]).is_err());
    assert!(
        view.replace_table("k", [[group(), 1.into()]])
            .unwrap_err()
            .to_string()
            .contains("not kept")
    );
    assert_eq!((view.memory_used(), view.database().check_invariants()), (before, Ok(())));
    assert_eq!(view.rows().collect::<Vec<_>>(), [Row::from_iter([group(), 0.into(), 5.into()])]);
}

#[test]
fn an_append_only_table_with_a_key_still_replaces_its_rows() {
    let sql = "CREATE TABLE t (id INT PRIMARY KEY, x INT); SELECT MAX(x) FROM t";
    let mut view = builder(sql).append_only("t").table("t", [[1, 9], [2, 4]]).build().unwrap();
    view.insert(view.relation("t").unwrap(), [1, 3]).unwrap();
    assert_eq!(view.plan().updates[0].cost, Cost::Logarithmic);
    assert_eq!(view.rows().collect::<Vec<_>>(), [Row::from_iter([4])]);
}

#[test]
fn an_endless_stream_that_joins_nothing_leaves_nothing() {
    for select in [
        "SELECT id, SUM(v) FROM e JOIN d ON v = id GROUP BY id",
        "SELECT id, name, COUNT(*) FROM e JOIN d ON v = id GROUP BY 1, 2",
    ] {
        let tables = "CREATE TABLE e (v INT) WITH (append_only); CREATE TABLE d (id INT, name INT) WITH (static);";
        let mut view =
            builder(&format!("{tables} {select}")).table("d", [[1, 1], [1, 2]]).build().unwrap();
        let e = view.relation("e").unwrap();
        view.insert(e, [1]).unwrap();
        let before = (view.memory_used(), Vec::from_iter(view.rows()));
        (2..5000).for_each(|v| view.insert(e, [v]).unwrap());
        assert!(!view.is_empty());
        assert_eq!((view.memory_used(), Vec::from_iter(view.rows())), before, "{select}");
    }
}

#[test]
fn a_static_table_does_not_raise_the_exponent_for_nothing() {
    let exponent = |option: &str| {
        let sql = format!(
            "CREATE TABLE p (a INT) {option}; CREATE TABLE q (a INT, b INT, v INT); CREATE TABLE r (b INT, g INT);
            CREATE TABLE s (b INT, a INT, t INT, PRIMARY KEY (b, a));
            SELECT t, v, g, COUNT(*) FROM p NATURAL JOIN q NATURAL JOIN r NATURAL JOIN s GROUP BY 1, 2, 3"
        );
        builder(&sql).plan().unwrap().exponent
    };
    assert_eq!(exponent("WITH (static)"), exponent(""));
}

/// The steps that a view takes on tables of one size.
struct Work {
    /// To load it, and to count its rows.
    load: u64,
    /// The most for one update and its changes, beyond a few for each change.
    update: u64,
}

fn work(sql: &str, size: i64) -> Work {
    let mut view = builder(sql);
    for table in ["r", "s"] {
        view = view.table(table, (0..size).map(|id| [id, id % 2, id * 10]));
    }
    let before = steps();
    let mut view = view.build().unwrap();
    view.count().unwrap();
    let mut work = Work { load: steps() - before, update: 0 };
    for table in ["r", "s"] {
        let mut batch = Batch::new();
        batch.insert(view.relation(table).unwrap(), [size, 0, 5]);
        let before = steps();
        let changes = view.apply_with_changes(&batch).unwrap().changes().count() as u64;
        work.update = work.update.max((steps() - before).saturating_sub(20 * changes));
    }
    work
}

#[test]
fn what_is_called_constant_and_linear_does_not_grow_with_the_pairs_of_a_join() {
    let schema = "CREATE TABLE r (id INT PRIMARY KEY, g INT, x INT); CREATE TABLE s (id INT PRIMARY KEY, g INT, x INT);";
    let mut promised = 0;
    for query in [
        "SELECT r.id, s.id FROM r JOIN s ON r.g = s.g",
        "SELECT r.id FROM r JOIN s ON r.id = s.id AND r.x < s.x",
        "SELECT r.id, s.id FROM r JOIN s ON r.id = s.id OR r.x = s.id",
        "SELECT r.id, s.id FROM r JOIN s ON r.x IS NOT DISTINCT FROM s.x",
        "SELECT r.id, s.id FROM r JOIN s ON r.g = s.g AND s.x BETWEEN r.x AND r.x + 3",
        "SELECT DISTINCT r.id, s.id FROM r JOIN s ON r.g = s.g AND s.x = r.x + s.g",
        "SELECT r.id FROM r WHERE x > (SELECT AVG(x) * 3 FROM s)",
        "SELECT r.id FROM r WHERE EXISTS (SELECT 1 FROM s WHERE s.g = r.g AND s.x + r.x < 0)",
        "SELECT r.id, s.id FROM r JOIN s ON r.g = s.g GROUP BY r.g, r.id, s.id HAVING SUM(r.x + s.x) < 0",
        "SELECT r.id, s.id FROM r JOIN s ON r.g = s.g ORDER BY r.x - s.x, 1 LIMIT 3",
        "SELECT r.id, s.id FROM r LEFT JOIN s ON r.g = s.g AND r.x + s.x < 0",
    ] {
        let sql = format!("{schema} {query}");
        let plan = builder(&sql).plan().unwrap();
        if plan.is_constant() && plan.exponent == Fraction::ONE {
            let [small, large] = [100, 800].map(|size| work(&sql, size));
            assert!(large.load < 16 * small.load, "{query} takes {} steps to load", large.load);
            assert!(
                large.update <= 2 * small.update + 20,
                "{query} takes {} steps to update",
                large.update
            );
            promised += 1;
        }
    }
    assert!(promised >= 2);
}
