//! `cq serve`, over HTTP.

pub(crate) mod client;
mod feeds;
mod guards;
mod page;
mod reading;

use std::io::Write;
use std::process::{Child, Command, Stdio};

use self::client::Client;
use crate::{Folder, Ran, eventually, folder, terminate};

const SHOP: &str = "
    CREATE TABLE sales (id INT PRIMARY KEY, region TEXT, amount DECIMAL(20,2));
    CREATE VIEW revenue AS SELECT region, SUM(amount) AS total FROM sales GROUP BY region;
    CREATE VIEW ranked AS SELECT id, region, amount FROM sales ORDER BY amount DESC, id;
    CREATE VIEW best AS SELECT id, region FROM sales ORDER BY amount DESC LIMIT 2;";
const SALES: (&str, &str) =
    ("sales.csv", "id,region,amount\n1,north,20\n2,south,7.5\n3,north,1\n4,,3\n");

/// A server that takes updates on its standard input. It is killed when it is dropped.
struct Serving {
    child: Child,
    client: Client,
    folder: Folder,
}

fn command(folder: &Folder, options: &str, query: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_cq"));
    command.current_dir(folder.0.path()).env_remove("CQ_TOKEN").env("TMPDIR", folder.0.path());
    command.args(["serve", query]).args(options.split_whitespace());
    command
}

impl Serving {
    fn start(files: &[(&str, &str)], options: &str, query: &str) -> Self {
        let (folder, updates) =
            (folder(files), if options.contains("--updates") { "" } else { "--updates -" });
        let log = std::fs::File::create(folder.0.path().join("log")).unwrap();
        let mut command =
            command(&folder, &format!("--listen 127.0.0.1:0 --data . {updates} {options}"), query);
        let child = command.stdin(Stdio::piped()).stderr(log).spawn().unwrap();
        eventually(|| {
            if folder.read("log").contains('\n') { Ok(()) } else { Err("it says nothing".into()) }
        });
        Self { child, client: Client::announced(&folder.read("log")), folder }
    }

    fn send(&mut self, updates: &str) {
        self.child.stdin.as_mut().unwrap().write_all(updates.as_bytes()).unwrap();
    }

    fn reaches(&self, step: u64) {
        eventually(|| match self.client.json("/views")[0]["step"].as_u64() {
            Some(own) if own == step => Ok(()),
            other => Err(format!("it is at step {other:?}: {}", self.folder.read("log"))),
        });
    }

    fn end(&mut self) -> Ran {
        eventually(|| self.child.try_wait().unwrap().map(drop).ok_or("it runs on".into()));
        Ran {
            code: self.child.wait().unwrap().code(),
            out: String::new(),
            err: self.folder.read("log"),
        }
    }

    fn terminate(&mut self) -> Ran {
        terminate(&self.child);
        self.end()
    }
}

impl Drop for Serving {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

/// The result has the square of this many rows.
fn square(side: usize, views: &str) -> Serving {
    let numbers: String = (0..side).map(|number| format!("{number}\n")).collect();
    let files = [("r.csv", &format!("a\n{numbers}")[..]), ("s.csv", &format!("b\n{numbers}"))];
    Serving::start(
        &files,
        "--max-hold 1000",
        &format!("CREATE TABLE r (a INT); CREATE TABLE s (b INT); {views}"),
    )
}
