//! The `cq` command: arguments, printing, pictures and exit codes. The algorithms are elsewhere.

mod args;
mod classify;
mod destination;
mod exit;
mod explain;
mod failure;
mod forecast;
mod hardness;
mod interrupt;
mod job;
mod memory;
mod notices;
#[cfg_attr(not(feature = "postgres"), path = "no_postgres.rs")]
mod postgres;
mod progress;
mod query_text;
mod run;
#[cfg(feature = "serve")]
mod serve;
mod setup;
#[cfg(any(feature = "serve", feature = "timely"))]
mod token;
mod widening;

use std::process::ExitCode;

use clap::error::{ContextKind, ContextValue};
use clap::{CommandFactory, Parser};

use crate::args::{Cli, Command};
use crate::failure::{Failure, Result};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    exit::install_panic_hook();
    let outcome = match arguments().command {
        Command::Classify(args) => classify::run(&args),
        Command::Explain(args) => explain::run(&args),
        Command::Run(args) => run::run(&args),
        #[cfg(feature = "serve")]
        Command::Serve(args) => serve::run(&args),
        Command::Hardness(args) => hardness::run(&args),
        Command::Completions { shell } => completions(shell),
    };
    destination::abandon();
    ExitCode::from(outcome.map_or_else(Failure::report, |()| 0))
}

/// A part of `--postgres` that lacks its quotes is a stray argument, which must not be repeated if it has a password.
fn arguments() -> Cli {
    Cli::try_parse().unwrap_or_else(|mut error| {
        if let Some(ContextValue::String(stray)) = error.get(ContextKind::InvalidArg)
            && (stray.contains("password=") || stray.contains("://"))
        {
            let masked = ContextValue::String("(a part of a connection string)".into());
            error.insert(ContextKind::InvalidArg, masked);
            error.remove(ContextKind::Suggested);
        }
        error.exit()
    })
}

fn completions(shell: clap_complete::Shell) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "cq", &mut script);
    destination::print(None, &String::from_utf8_lossy(&script))
}
