//! Runs the command in a temporary folder.

use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

pub(crate) struct Folder(tempfile::TempDir);

/// A finished run.
#[derive(Debug)]
pub(crate) struct Ran {
    pub(crate) code: i32,
    pub(crate) out: String,
    pub(crate) err: String,
}

/// A run that is under way. It is killed if the test ends first.
pub(crate) struct Running(pub(crate) Child);

/// A new folder with these files in it.
pub(crate) fn folder(files: &[(&str, &str)]) -> Folder {
    let folder = Folder(tempfile::tempdir().unwrap());
    for (name, text) in files {
        folder.write(name, text);
    }
    folder
}

/// Runs the command in an empty folder.
pub(crate) fn cq(words: &str, query: &str) -> Ran {
    folder(&[]).cq(words, query)
}

impl Folder {
    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub(crate) fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// `words` are split at spaces. The query, unless it is empty, goes after the first of them.
    fn command(&self, words: &str, query: &str) -> Command {
        let (mut command, mut words) =
            (Command::new(env!("CARGO_BIN_EXE_cq")), words.split_whitespace());
        command.current_dir(self.0.path()).args(words.next());
        command.args((!query.is_empty()).then_some(query)).args(words);
        command
    }

    pub(crate) fn cq(&self, words: &str, query: &str) -> Ran {
        let output = self.command(words, query).output().unwrap();
        let [out, err] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Ran { code: output.status.code().unwrap(), out, err }
    }

    /// Starts the command with pipes for its input and output.
    pub(crate) fn start(&self, words: &str, query: &str) -> Running {
        let mut command = self.command(words, query);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        Running(command.spawn().unwrap())
    }
}

impl Running {
    /// Closes the input and waits. What is still to be written must fit in the pipes.
    pub(crate) fn finish(mut self) -> Ran {
        drop(self.0.stdin.take());
        let deadline = Instant::now() + Duration::from_secs(60);
        while self.0.try_wait().unwrap().is_none() {
            assert!(Instant::now() < deadline, "the command does not end");
            std::thread::sleep(Duration::from_millis(5));
        }
        let out = self.0.stdout.take().map(|pipe| std::io::read_to_string(pipe).unwrap());
        let err = std::io::read_to_string(self.0.stderr.take().unwrap()).unwrap();
        Ran { code: self.0.wait().unwrap().code().unwrap(), out: out.unwrap_or_default(), err }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

impl Ran {
    /// The output of a run that must have succeeded.
    #[track_caller]
    pub(crate) fn ok(&self) -> &str {
        assert_eq!(self.code, 0, "{}", self.err);
        &self.out
    }

    /// The lines below the header, sorted and joined by spaces.
    #[track_caller]
    pub(crate) fn rows(&self) -> String {
        let mut rows: Vec<&str> = self.ok().lines().skip(1).collect();
        rows.sort_unstable();
        rows.join(" ")
    }

    #[track_caller]
    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(self.ok()).unwrap()
    }

    #[track_caller]
    pub(crate) fn json_lines(&self) -> Vec<Value> {
        self.ok().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// Checks for this exit code, and that standard error gives a reason with these words in it.
    #[track_caller]
    pub(crate) fn assert_fails(&self, code: i32, naming: &[&str]) {
        let named = naming.iter().all(|word| self.err.contains(word));
        assert!(self.code == code && !self.err.is_empty() && named, "{self:#?}");
    }
}
