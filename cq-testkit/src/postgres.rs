//! A PostgreSQL server of a test's own, on a socket file.

use std::io::{Seek, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::PathBuf;
use std::process::{Command, Stdio};

use tempfile::TempDir;

/// It stops when it is dropped.
#[derive(Debug)]
pub struct Server {
    programs: PathBuf,
    folder: TempDir,
}

/// The folder of PostgreSQL's programs, on the path or where Debian puts them.
fn programs() -> Option<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let versions = std::fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let mut folders =
        std::env::split_paths(&path).chain(versions.map(|own| own.path().join("bin")));
    folders.find(|folder| {
        ["initdb", "pg_ctl", "psql", "pg_dump"].iter().all(|name| folder.join(name).exists())
    })
}

fn printed(command: &mut Command) -> String {
    let output = command.output().expect("PostgreSQL's programs can be run");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).expect("the cluster's encoding is UTF-8")
}

impl Server {
    /// `None` if PostgreSQL is not installed. It then says so, past the capture of a test's output.
    pub fn start() -> Option<Self> {
        let Some(programs) = programs() else {
            _ = writeln!(std::io::stderr(), "SKIPPED: this test needs PostgreSQL's initdb");
            return None;
        };
        let server = Self { programs, folder: TempDir::new().expect("a temporary folder") };
        std::fs::set_permissions(server.folder.path(), PermissionsExt::from_mode(0o777))
            .expect("our own folder");
        printed(server.program("initdb").args([
            "data",
            "--no-sync",
            "-E",
            "UTF8",
            "--locale=C.UTF-8",
        ]));
        let options = format!(
            "-c listen_addresses= -c fsync=off -c timezone=UTC -c jit=off -k {}",
            server.folder.path().display()
        );
        printed(
            server.program("pg_ctl").args(["start", "-D", "data", "-l", "log", "-o", &options]),
        );
        Some(server)
    }

    fn program(&self, name: &str) -> Command {
        let (folder, program) = (self.folder.path(), self.programs.join(name));
        let mut command = Command::new(&program);
        // The server refuses to run as root.
        if folder.metadata().is_ok_and(|folder| folder.uid() == 0) {
            command = Command::new("runuser");
            command.args(["-u", "postgres", "--"]).arg(program);
        }
        for variable in ["PGHOSTADDR", "PGPORT", "PGUSER", "PGSERVICE"] {
            command.env_remove(variable);
        }
        command.current_dir(folder).env("PGHOST", folder).env("PGDATABASE", "postgres");
        command
    }

    /// What `psql` prints for a script: a line per row, with `|` between cells, and NULL spelled out.
    pub fn run(&self, script: &str) -> String {
        let mut file = tempfile::tempfile().expect("a temporary file");
        file.write_all(script.as_bytes())
            .and_then(|()| file.rewind())
            .expect("room for the script");
        printed(
            self.program("psql")
                .args(["-XqAt", "-P", "null=NULL", "-v", "ON_ERROR_STOP=1"])
                .stdin(Stdio::from(file)),
        )
    }

    /// The output of `pg_dump -s`.
    pub fn schema(&self) -> String {
        printed(self.program("pg_dump").arg("-s"))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.program("pg_ctl").args(["stop", "-D", "data", "-m", "immediate"]).output();
    }
}
