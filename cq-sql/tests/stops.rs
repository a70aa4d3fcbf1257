//! A step that is stopped at any point is taken back, and later steps are right.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use cq_engine::{Action, Batch, Database, Row, Stop};
use cq_sql::Script;
use cq_testkit::Rng;

const TABLES: &str = "CREATE TABLE r (a INT, b INT); CREATE TABLE s (a INT, b INT);";
const VIEWS: [&str; 7] = [
    "SELECT r.a, SUM(s.b) FROM r JOIN s USING (a) GROUP BY r.a",
    "SELECT COUNT(*) FROM r, s, r AS t WHERE r.b = s.a AND s.b = t.a AND t.b = r.a",
    "SELECT COUNT(*) FROM r, s WHERE (r.a + s.b) % 7 = 0",
    "SELECT r.b, s.b FROM r JOIN s USING (a) ORDER BY 1, 2 LIMIT 5",
    "SELECT r.a, COUNT(s.b) FROM r LEFT JOIN s ON r.b = s.a GROUP BY r.a",
    "SELECT a, b, RANK() OVER (PARTITION BY a ORDER BY b) FROM r WHERE a IN (SELECT b FROM s)",
    "SELECT DISTINCT r.a, s.b FROM r JOIN s ON r.b = s.a",
];
const NEVER: usize = usize::MAX;

fn sorted_rows(database: &Database) -> Vec<Row> {
    let mut rows = Vec::from_iter(database.view("Q").unwrap().rows());
    rows.sort();
    rows
}

#[test]
fn a_stopped_step_leaves_no_trace() {
    for view in VIEWS {
        let queries = Script::parse(&format!("{TABLES} {view}")).unwrap().queries().unwrap();
        let questions_left = Arc::new(AtomicUsize::new(NEVER));
        let left = questions_left.clone();
        let mut builder = Database::builder(&queries);
        builder.set_stop(Stop::when(move || {
            left.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(1))
                .is_err()
        }));
        let mut database = builder.build().unwrap();
        let mut undisturbed = Database::builder(&queries).build().unwrap();
        let (mut rng, mut stopped) = (Rng::with_seed(1), 0);
        for _ in 0..60 {
            let mut batch = Batch::new();
            for _ in 0..40 {
                let table = database.relation(["r", "s"][rng.usize(..2)]).unwrap();
                let action = if rng.bool() { Action::Insert } else { Action::Delete };
                batch.push(table, action, [rng.i64(0..12), rng.i64(0..12)]);
            }
            let most_questions = [3, 30, 3000][rng.usize(..3)];
            questions_left.store(rng.usize(..most_questions), Ordering::Relaxed);
            let outcome = database.apply_with_changes(&batch).map(drop);
            questions_left.store(NEVER, Ordering::Relaxed);
            match outcome {
                Ok(()) => drop(undisturbed.apply_with_changes(&batch).unwrap()),
                Err(_) => stopped += 1,
            }
            assert_eq!(sorted_rows(&database), sorted_rows(&undisturbed), "{view}");
        }
        assert!((5..55).contains(&stopped), "{stopped} steps were stopped in {view}");
    }
}
