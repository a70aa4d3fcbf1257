//! A PostgreSQL server of a test's own, on a socket file.

use std::io::{Seek, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use tempfile::TempDir;

/// It stops when it is dropped.
#[derive(Debug)]
pub struct Server {
    programs: PathBuf,
    folder: TempDir,
    port: u16,
}

/// The folder of PostgreSQL's programs, on the path or where Debian puts them.
fn programs() -> Option<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let versions = std::fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let mut folders =
        std::env::split_paths(&path).chain(versions.map(|own| own.path().join("bin")));
    folders.find(|folder| {
        ["initdb", "pg_ctl", "psql", "pg_dump", "pgbench"]
            .iter()
            .all(|name| folder.join(name).exists())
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
        // It names the socket file, and serves a test that turns on `listen_addresses`.
        let free = std::net::TcpListener::bind("127.0.0.1:0").and_then(|own| own.local_addr());
        let port = free.expect("a free port").port();
        let server = Self { programs, folder: TempDir::new().expect("a temporary folder"), port };
        std::fs::set_permissions(server.folder(), PermissionsExt::from_mode(0o777))
            .expect("our own folder");
        let options = "data --no-sync -U postgres -E UTF8 --locale=C.UTF-8";
        printed(server.program("initdb").args(options.split(' ')));
        let settings = format!(
            "listen_addresses = ''\nunix_socket_directories = '{}'\nport = {port}\n\
             wal_level = logical\nfsync = off\ntimezone = UTC\njit = off\n",
            server.folder().display()
        );
        let file = std::fs::File::options()
            .append(true)
            .open(server.folder().join("data/postgresql.conf"));
        file.and_then(|mut file| file.write_all(settings.as_bytes()))
            .expect("the cluster's settings");
        server.resume();
        Some(server)
    }

    /// Stops it in one of `pg_ctl`'s modes: `fast` is orderly, and `immediate` is a crash.
    pub fn stop(&self, mode: &str) {
        printed(self.program("pg_ctl").args(["stop", "-D", "data", "-m", mode]));
    }

    /// Starts it again.
    pub fn resume(&self) {
        printed(self.program("pg_ctl").args(["start", "-D", "data", "-l", "log"]));
    }

    /// Where its socket is, and its cluster `data`.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// Its port.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// The way to it for this user.
    pub fn url(&self, user: &str) -> String {
        format!("postgres://{user}@:{}/postgres?host={}", self.port, self.folder().display())
    }

    /// One of PostgreSQL's programs, or else one on the path, run as the cluster's owner and aimed at it.
    pub fn program(&self, name: &str) -> Command {
        let program =
            Some(self.programs.join(name)).filter(|own| own.exists()).unwrap_or(name.into());
        let mut command = Command::new(&program);
        // The server refuses to run as root.
        if self.folder().metadata().is_ok_and(|folder| folder.uid() == 0) {
            command = Command::new("runuser");
            command.args(["-u", "postgres", "--"]).arg(program);
        }
        command.env_remove("PGHOSTADDR").env_remove("PGSERVICE");
        command.env("PGHOST", self.folder()).env("PGPORT", self.port.to_string());
        command.env("PGUSER", "postgres").env("PGDATABASE", "postgres").current_dir(self.folder());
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
