//! The `cq` command, run as its users run it.

mod analysis;
mod files;
mod forecast;
mod hardness;
mod inference;
mod json;
mod limits;
mod options;
#[cfg(unix)]
mod output_files;
#[cfg(all(unix, feature = "postgres", feature = "serve"))]
mod postgres;
mod run;
#[cfg(all(unix, feature = "serve"))]
mod serve;
mod streams;
mod types;
mod usage;
mod views;
#[cfg(feature = "timely")]
mod workers;

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};

/// A directory with some files in it, in which the command runs.
struct Folder(tempfile::TempDir);

/// A finished run.
#[derive(Debug)]
struct Ran {
    code: Option<i32>,
    out: String,
    err: String,
}

fn folder(files: &[(&str, &str)]) -> Folder {
    let folder = Folder(tempfile::tempdir().unwrap());
    files.iter().for_each(|(name, text)| folder.write(name, text));
    folder
}

impl Folder {
    /// `words` is the subcommand and its options; the query goes after the first.
    fn start(&self, words: &str, query: &str) -> Child {
        let mut words = words.split_whitespace();
        let mut command = Command::new(env!("CARGO_BIN_EXE_cq"));
        command.current_dir(self.0.path()).args(words.next()).arg(query).args(words);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
    }

    fn cq(&self, words: &str, query: &str) -> Ran {
        finish(self.start(words, query))
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        let path = self.0.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, bytes).unwrap();
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn files(&self) -> usize {
        self.0.path().read_dir().unwrap().count()
    }
}

fn finish(child: Child) -> Ran {
    let output = child.wait_with_output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Ran { code: output.status.code(), out, err }
}

/// Writes to a running command, and waits for this many lines in answer.
fn ask(child: &mut Child, input: &str, lines: usize) -> Vec<String> {
    child.stdin.as_mut().unwrap().write_all(input.as_bytes()).unwrap();
    let out = BufReader::with_capacity(1, child.stdout.as_mut().unwrap());
    out.lines().take(lines).map(Result::unwrap).collect()
}

/// Polls until `probe` is content, and else fails with what it last said.
#[cfg(unix)]
#[track_caller]
fn eventually(mut probe: impl FnMut() -> Result<(), String>) {
    let started = std::time::Instant::now();
    while let Err(complaint) = probe() {
        assert!(started.elapsed() < std::time::Duration::from_secs(90), "{complaint}");
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
}

#[cfg(all(unix, feature = "serve"))]
fn terminate(child: &Child) {
    let kill = Command::new("sh").args(["-c", &format!("kill {}", child.id())]).status();
    assert!(kill.unwrap().success());
}

impl Ran {
    #[track_caller]
    fn ok(&self) -> &str {
        assert_eq!(self.code, Some(0), "{}", self.err);
        &self.out
    }

    /// The lines below the header, sorted and joined by spaces.
    #[track_caller]
    fn rows(&self) -> String {
        let mut rows: Vec<&str> = self.ok().lines().skip(1).collect();
        rows.sort_unstable();
        rows.join(" ")
    }

    #[track_caller]
    fn json(&self) -> serde_json::Value {
        serde_json::from_str(self.ok()).unwrap()
    }

    #[track_caller]
    fn ends(&self, code: i32, saying: &[&str]) -> &Self {
        assert!(
            self.code == Some(code) && saying.iter().all(|words| self.err.contains(words)),
            "{self:#?}"
        );
        self
    }
}
