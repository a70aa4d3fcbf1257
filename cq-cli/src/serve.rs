//! `cq serve`. The server is in `cq-http`.

use std::io::{self, IsTerminal, Write};
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use cq_http::{Access, Options, Service};
use cq_report::plan_svg;
use cq_run::{Change, Emit, Notice, Progress, Sink};
use signal_hook::consts::{SIGINT, SIGTERM};
use tempfile::TempPath;

use crate::args::ServeArgs;
use crate::failure::{Failure, Result, tell};
use crate::interrupt::Interrupt;
use crate::job::Job;
use crate::query_text::Choice;
use crate::{memory, notices, postgres, token};

/// The service, with the run's notices going to the user.
struct Announced<'a> {
    service: &'a mut Service,
    stats: bool,
    interrupt: Interrupt,
}

impl Sink for Announced<'_> {
    fn row(&mut self, change: Change<'_>) -> io::Result<()> {
        self.service.row(change)
    }

    fn wanted_changes(&self, view: usize) -> u64 {
        self.service.wanted_changes(view)
    }

    fn reached(&mut self, progress: Progress<'_>) -> io::Result<()> {
        self.service.reached(progress)
    }

    fn notice(&mut self, notice: Notice) {
        match notice {
            Notice::ChangesLeftOut { .. } => self.service.notice(notice),
            // Otherwise a writer that has died would look like one that is quiet.
            Notice::Ended { .. } if !self.interrupt.has_come() => {
                notices::report(notice, self.stats);
                tell("note", "the updates have ended, so the views stay as they are");
            }
            _ => notices::report(notice, self.stats),
        }
    }
}

pub(crate) fn run(args: &ServeArgs) -> Result<()> {
    if args.job.plan.order.is_some() {
        return Err(Failure::usage("cq serve takes no --order"));
    }
    // Until the views are loaded there is nothing to finish, so a signal ends the process at once.
    let is_loading = Arc::new(AtomicBool::new(true));
    for signal in [SIGINT, SIGTERM] {
        _ = signal_hook::flag::register_conditional_shutdown(signal, 0, is_loading.clone());
    }
    // It listens first, since opening a pipe may wait for its writer.
    let (mut service, _token_file) = listen(args)?;
    let outcome = serve(args, &mut service, &is_loading);
    service.stop(if outcome.is_ok() {
        "the server is stopping"
    } else {
        "the server has failed; its log says why"
    });
    outcome
}

fn serve(args: &ServeArgs, service: &mut Service, is_loading: &AtomicBool) -> Result<()> {
    let (mut job, mut settings) = Job::open(&args.job, Choice::All, Emit::Changes, None)?;
    for index in &args.index {
        settings = settings.index(&index.name, index.value.split(',').map(str::trim));
    }
    // A database cannot be refused.
    if args.job.query.postgres.is_some() {
        settings.keep_failures();
    }
    job.check_files(&settings, 0)?;
    let interrupt = job.interrupt.get_or_insert_default().clone();
    let target = job.target(&settings)?;
    if let Some(lag) = target.as_ref().map(postgres::lag_of) {
        service.watch_tables(lag);
    }
    let (mut database, run) = job.load(settings)?;
    is_loading.store(false, Ordering::SeqCst);
    let mut run = run.until(interrupt.0.clone());
    if let Some(pace) = args.pace {
        run = run.pace(pace);
    }
    let outcome = postgres::run_into(
        target,
        run,
        &mut database,
        &mut Announced { service, stats: args.job.stats, interrupt },
    );
    // The process is about to end, which frees a large view far faster.
    std::mem::forget(database);
    outcome
}

/// Also returns the file of the token, if one has been made.
fn listen(args: &ServeArgs) -> Result<(Service, Option<TempPath>)> {
    let address = address(&args.listen)?;
    let mut made = None;
    let access = match token::given(args.token_file.as_deref())? {
        Some(_) if args.no_token => {
            return Err(Failure::usage("--no-token contradicts CQ_TOKEN; unset it"));
        }
        Some(token) => Access::Token(token),
        None if args.no_token => Access::Machine,
        None => Access::OwnerOrToken(made.insert(token::make()?).clone()),
    };
    let options = Options {
        address,
        access,
        memory_limit: memory::limit(args.job.plan.memory_limit),
        max_hold: Duration::from_millis(args.max_hold),
        painter: |query, plan| plan_svg(query, plan).map_err(|error| error.to_string()),
    };
    let service = Service::start(options).map_err(|error| match error {
        cq_http::Error::NoToken(_) => Failure::usage(format!("{error}; leave out --no-token")),
        cq_http::Error::Listen(..) => {
            Failure::input(format!("{error}; --listen names another address"))
        }
    })?;
    let token_file = made.map(|token| token::publish(&token, service.address())).transpose();
    _ = writeln!(io::stderr(), "listening on http://{}", service.address());
    // A script that reads its own server has no use for the token.
    let is_wanted =
        !Access::KNOWS_OWNER || !address.ip().is_loopback() || io::stderr().is_terminal();
    match &token_file {
        Ok(Some(path)) if is_wanted => {
            let who = if Access::KNOWS_OWNER { "other users" } else { "readers" };
            tell("note", format!("{who} need the token in {}", path.display()));
        }
        Ok(_) => {}
        Err(failure) => tell("note", format!("no other user can be given the token: {failure}")),
    }
    if !address.ip().is_loopback() {
        tell(
            "note",
            "the token and the rows travel unencrypted; TLS is the job of a proxy in front of cq",
        );
    }
    Ok((service, token_file.ok().flatten()))
}

fn address(text: &str) -> Result<SocketAddr> {
    let first = text.to_socket_addrs().ok().and_then(|all| all.min_by_key(SocketAddr::is_ipv6));
    first.ok_or_else(|| {
        Failure::usage(format!(
            "--listen: {text:?} is not a host and a port, such as 127.0.0.1:7432"
        ))
    })
}
