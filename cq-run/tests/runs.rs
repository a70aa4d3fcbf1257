//! The loop, as a program drives it.

use std::num::NonZeroUsize;

use cq_engine::{Batch, Database, DatabaseBuilder, RelationId};
use cq_run::{Cause, Change, Emit, Error, Next, Notice, Run, Sink, Source};

/// Each word is an insert into `R`, but `?` is malformed and `!` panics.
struct Words(std::iter::Zip<std::ops::RangeFrom<u64>, std::str::Split<'static, char>>);

impl Source for Words {
    fn read(&mut self, batch: &mut Batch) -> Result<Next, Cause> {
        let Some((line, word)) = self.0.next() else { return Ok(Next::End) };
        assert_ne!(word, "!");
        batch.insert(RelationId::new(0), [if word == "?" { "99" } else { word }]);
        Ok(if word == "?" { Next::Malformed("unreadable".into()) } else { Next::Event { line } })
    }
}

#[derive(Default)]
struct Log(Vec<String>);

impl Sink for Log {
    fn row(&mut self, change: Change<'_>) -> std::io::Result<()> {
        self.0.push(format!(
            "{}:{}{}{}",
            change.step,
            ["all", "large"][change.view],
            change.op,
            change.row[0]
        ));
        Ok(())
    }

    fn count(&mut self, view: usize, count: u128) -> std::io::Result<()> {
        self.0.push(format!("{view}={count}"));
        Ok(())
    }

    fn notice(&mut self, notice: Notice) {
        self.0.extend(matches!(notice, Notice::Skipped(_)).then(|| "skipped".to_owned()));
    }
}

fn settings() -> DatabaseBuilder {
    Database::builder(&cq_syntax::parse_rules("All(A) = R(A). Large(A) = R(A), A > 2.").unwrap())
}

/// Runs on one worker and on several, which must agree. Gives the sorted log, and the error.
fn outcome(run: impl Fn() -> Run, words: &'static str) -> (String, Option<String>) {
    let run = || run().source("words", Words((1..).zip(words.split(' '))));
    let observe = |start: &dyn Fn(&mut Log) -> Result<(), Error>| {
        let mut log = Log::default();
        let error = start(&mut log).err().map(|error| error.to_string());
        log.0.sort();
        (log.0.join(" "), error)
    };
    let alone = observe(&|log| run().on(&mut settings().table("R", [[0]]).build()?, log));
    #[cfg(feature = "timely")]
    {
        let workers =
            || cq_run::Workers::new(&settings(), NonZeroUsize::new(3).unwrap())?.table("R", [[0]]);
        assert_eq!(observe(&|log| workers()?.run(run(), log).map(drop)), alone);
    }
    alone
}

#[test]
fn every_view_reaches_the_sink() {
    assert_eq!(outcome(|| Run::new(Emit::Changes), "1 3").0, "0:all+0 1:all+1 2:all+3 2:large+3");
    assert_eq!(outcome(|| Run::new(Emit::Result), "1 3").0, "0:all+0 0:all+1 0:all+3 0:large+3");
    assert_eq!(outcome(|| Run::new(Emit::Count), "1 3"), ("0=3 1=1".into(), None));
}

#[test]
fn a_bad_event_ends_the_run_after_those_before_it() {
    let in_threes = || Run::new(Emit::Changes).step_size(NonZeroUsize::new(3).unwrap());
    for (words, start) in [("1 x 2", "words:2: "), ("1 ? 2", "unreadable")] {
        let (log, error) = outcome(in_threes, words);
        assert_eq!(log, "0:all+0 1:all+1");
        assert!(error.unwrap().starts_with(start));
    }
    let skipped = outcome(|| in_threes().skip_bad_events(), "1 x ? 2");
    assert_eq!(skipped, ("0:all+0 1:all+1 2:all+2 skipped skipped".into(), None));
}

#[test]
fn a_source_that_panics_is_not_taken_to_have_ended() {
    let expected = (String::new(), Some("words: the source has panicked".into()));
    assert_eq!(outcome(|| Run::new(Emit::Count), "1 !"), expected);
}

/// Gives these answers, and with each event inserts its line into `R`.
struct Scripted(std::vec::IntoIter<Next>);

impl Source for Scripted {
    fn read(&mut self, batch: &mut Batch) -> Result<Next, Cause> {
        let next = self.0.next().unwrap_or(Next::End);
        if let Next::Event { line } = next {
            batch.insert(RelationId::new(0), [line as i64]);
        }
        Ok(next)
    }
}

#[test]
fn a_reload_is_one_step_and_drops_the_open_transaction() {
    let with_rows = |rows: [[i64; 1]; 2]| settings().table("R", rows).build().unwrap();
    let reload = Next::Reload(Box::new(with_rows([[1], [5]])));
    let script = vec![Next::Event { line: 8 }, reload, Next::Event { line: 2 }, Next::Commit];
    let run = Run::new(Emit::Changes)
        .step_per_transaction()
        .source("script", Scripted(script.into_iter()));
    let mut log = Log::default();
    run.on(&mut with_rows([[1], [3]]), &mut log).unwrap();
    assert_eq!(log.0[3..], ["1:all-3", "1:all+5", "1:large-3", "1:large+5", "2:all+2"]);
}

#[test]
fn a_sink_that_wants_only_some_changes_gets_no_failed_row() {
    struct Modest(Vec<String>);

    impl Sink for Modest {
        fn row(&mut self, change: Change<'_>) -> std::io::Result<()> {
            self.0.push(format!("{}{}", change.op, change.row[0]));
            Ok(())
        }

        fn wanted_changes(&self, _: usize) -> u64 {
            10
        }

        fn notice(&mut self, notice: Notice) {
            if matches!(notice, Notice::ChangesLeftOut { failure: Some(_), .. }) {
                self.0.push("failed".to_owned());
            }
        }
    }

    let sql =
        "CREATE TABLE r (a INT); SELECT CAST(SUM(a) AS DECIMAL(2,0)) FROM r HAVING COUNT(*) > 0";
    let mut database = Database::builder([&cq_sql::parse(sql).unwrap()]).build().unwrap();
    let mut sink = Modest(Vec::new());
    let run = Run::new(Emit::Changes).source("words", Words((1..).zip("60 50".split(' '))));
    run.on(&mut database, &mut sink).unwrap();
    assert_eq!(sink.0, ["+60", "failed"]);
}
