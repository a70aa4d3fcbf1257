//! `--postgres`, against a real server. PostgreSQL's own answer to each view is the oracle.

mod access;
mod changes;
mod failures;
mod functions;
mod publications;
mod recovery;
mod settings;
mod tables;
mod types;

use std::fs::File;
use std::process::{Child, Command, Stdio};

use cq_testkit::postgres::Server;
use rustix::process::{Pid, Signal, kill_process};

use crate::{Folder, Ran, eventually, finish, folder, terminate};

/// A view's name and its `SELECT`.
type View<'a> = (&'a str, &'a str);

/// A server, and a folder in which the command runs.
struct Site {
    server: Server,
    folder: Folder,
}

/// A command that runs on. It is killed when it is dropped.
struct Live<'a> {
    site: &'a Site,
    views: Vec<View<'a>>,
    child: Child,
    /// Its output is in files of this name.
    name: String,
}

/// A session whose statement is cancelled when this is dropped.
struct Held<'a> {
    site: &'a Site,
    child: Child,
}

impl Drop for Held<'_> {
    fn drop(&mut self) {
        self.site.sql(
            "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE application_name = 'held'",
        );
        _ = self.child.wait();
    }
}

fn script(views: &[View<'_>]) -> String {
    views.iter().map(|(name, select)| format!("CREATE VIEW {name} AS {select};\n")).collect()
}

impl Site {
    fn new(setup: &str) -> Option<Self> {
        let site = Self { server: Server::start()?, folder: folder(&[]) };
        site.sql(setup);
        Some(site)
    }

    #[track_caller]
    fn sql(&self, script: &str) -> String {
        self.server.run(script).trim_end().to_owned()
    }

    /// The server's major version.
    fn version(&self) -> u32 {
        self.sql("SELECT current_setting('server_version_num')::int / 10000").parse().unwrap()
    }

    /// Without these, a table whose replica identity has a generated column could not be updated.
    fn publication_options(&self) -> &'static str {
        if self.version() >= 18 { " WITH (publish_generated_columns = stored)" } else { "" }
    }

    fn restart(&self) {
        self.server.stop("fast");
        self.server.resume();
    }

    /// `words` is the subcommand and its options. No variable or file of the machine's has a say.
    fn command(&self, url: &str, words: &str, query: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_cq"));
        command.env_clear().env("HOME", self.folder.0.path()).current_dir(self.folder.0.path());
        command.args(words.split_whitespace()).args([query, "--postgres", url]);
        if words.starts_with("serve") {
            command.args(["--listen", "127.0.0.1:0"]);
        }
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    fn cq_at(&self, url: &str, words: &str, query: &str) -> Ran {
        finish(self.command(url, words, query).spawn().unwrap())
    }

    fn cq(&self, words: &str, query: &str) -> Ran {
        self.cq_at(&self.server.url("postgres"), words, query)
    }

    fn start_at<'a>(&'a self, url: &str, words: &str, views: &[View<'a>]) -> Live<'a> {
        let name = format!("live{}", self.folder.files());
        let file = |ending: &str| {
            File::create(self.folder.0.path().join(format!("{name}.{ending}"))).unwrap()
        };
        let mut command = self.command(url, words, &script(views));
        let child = command.stdout(file("out")).stderr(file("err")).spawn().unwrap();
        Live { site: self, views: views.to_vec(), child, name }
    }

    /// Keeps the views in the schema `live`, and waits until they are there.
    #[track_caller]
    fn serve<'a>(&'a self, options: &str, views: &[View<'a>]) -> Live<'a> {
        self.serve_at(&self.server.url("postgres"), options, views)
    }

    #[track_caller]
    fn serve_at<'a>(&'a self, url: &str, options: &str, views: &[View<'a>]) -> Live<'a> {
        let started = self.sql("SELECT now()");
        let mut live =
            self.start_at(url, &format!("serve --create-publication --into live {options}"), views);
        live.sees("SELECT to_regclass('live.cq_status') IS NOT NULL", "t");
        live.sees(&format!("SELECT source_time > '{started}' FROM live.cq_status"), "t");
        live.agrees();
        live
    }

    /// Runs a script in a session that stays open, and waits until `pg_stat_activity` has one that meets the condition.
    fn hold(&self, script: &str, condition: &str) -> Held<'_> {
        let mut psql = self.server.program("psql");
        psql.args([
            &format!("{}&application_name=held", self.server.url("postgres")),
            "-c",
            script,
        ]);
        let child = psql.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        self.waits_for(&format!("SELECT COUNT(*) FROM pg_stat_activity WHERE application_name = 'held' AND {condition}"), "1");
        Held { site: self, child }
    }

    #[track_caller]
    fn waits_for(&self, sql: &str, wanted: &str) {
        eventually(|| match self.sql(sql) {
            found if found == wanted => Ok(()),
            found => Err(format!("{sql} gives {found}, and not {wanted}")),
        });
    }

    /// Some rows that only the table has, or only the query. As JSON, numbers are compared by value.
    fn differences(&self, views: &[View<'_>]) -> String {
        let one = |(name, select): &View<'_>| {
            let (ours, theirs) = (
                format!("SELECT to_jsonb(own.*) FROM live.{name} own"),
                format!("SELECT to_jsonb(own.*) FROM ({select}) own"),
            );
            format!(
                "SELECT $${name}$$, side, left(row::text, 200) FROM (SELECT 'extra', * FROM ({ours} EXCEPT ALL {theirs}) a
                 UNION ALL SELECT 'missing', * FROM ({theirs} EXCEPT ALL {ours}) b) c (side, row) LIMIT 6;"
            )
        };
        self.sql(&views.iter().map(one).collect::<String>())
    }
}

impl Live<'_> {
    fn out(&self) -> String {
        self.site.folder.read(&format!("{}.out", self.name))
    }

    fn err(&self) -> String {
        self.site.folder.read(&format!("{}.err", self.name))
    }

    /// Waits until `probe` gives this text. The command must not end meanwhile.
    #[track_caller]
    fn waits_for(&mut self, wanted: &str, probe: impl Fn(&Self) -> String) {
        eventually(|| {
            assert!(self.child.try_wait().unwrap().is_none(), "it has ended: {}", self.err());
            let found = probe(self);
            if found == wanted {
                Ok(())
            } else {
                Err(format!("{found}\nis not\n{wanted}\n{}", self.err()))
            }
        });
    }

    #[track_caller]
    fn sees(&mut self, sql: &str, wanted: &str) {
        self.waits_for(wanted, |live| live.site.sql(sql));
    }

    #[track_caller]
    fn says(&mut self, words: &str) {
        self.waits_for("true", |live| live.err().contains(words).to_string());
    }

    #[track_caller]
    fn agrees(&mut self) {
        self.waits_for("", |live| live.site.differences(&live.views));
    }

    /// Runs each statement, and waits for the tables to follow it.
    #[track_caller]
    fn follows(&mut self, statements: &[&str]) {
        for statement in statements {
            self.site.sql(statement);
            self.agrees();
        }
    }

    /// New snapshots and rewritten tables would hide a fault in following.
    #[track_caller]
    fn has_only_followed(&self) {
        let notes = self.err();
        assert!(
            !notes.contains("new snapshot")
                && !notes.contains("anew")
                && !notes.contains("found no"),
            "{notes}"
        );
    }

    /// Runs a script while the command is stopped, so that it cannot see the catalog in between.
    #[track_caller]
    fn misses(&mut self, script: &str) {
        let pid = Pid::from_child(&self.child);
        kill_process(pid, Signal::STOP).unwrap();
        self.site.sql(script);
        kill_process(pid, Signal::CONT).unwrap();
        self.agrees();
    }

    fn end(mut self) -> Ran {
        eventually(|| {
            self.child.try_wait().unwrap().map(drop).ok_or(format!("it runs on: {}", self.err()))
        });
        Ran { code: self.child.wait().unwrap().code(), out: self.out(), err: self.err() }
    }

    fn terminate(self) -> Ran {
        terminate(&self.child);
        self.end()
    }
}

impl Drop for Live<'_> {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}
