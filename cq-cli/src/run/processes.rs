//! Finds the other processes of a run, and has them agree on their job.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::{SocketAddr, ToSocketAddrs};

use cq_engine::DatabaseBuilder;
use cq_run::Peers;

use crate::args::RunArgs;
use crate::failure::{Failure, Result, tell};
use crate::query_text::read_text;
use crate::token;

/// Connects, and gives `settings` the seed of process 0, so that all encode rows alike.
pub(super) fn connect(args: &RunArgs, settings: &mut DatabaseBuilder) -> Result<Peers> {
    let addresses = addresses(args)?;
    // The workers of a single process meet nobody.
    let secret = match addresses.len() {
        1 => String::new(),
        _ => token::given(args.token_file.as_deref())?.map_or_else(token::shared, Ok)?,
    };
    let mut peers =
        Peers::connect(args.process.into(), &addresses, &secret, &|note| tell("note", note))?;
    agree_on_job(args, settings, &mut peers)?;
    let seeds = peers.exchange(vec![("its seed".to_owned(), settings.seed_mut().to_string())])?;
    let seed = seeds[0].first().and_then(|(_, seed)| seed.parse().ok());
    *settings.seed_mut() =
        seed.ok_or_else(|| Failure::input("process 0 is not a process of this version of cq"))?;
    Ok(peers)
}

/// Per process, the addresses that its name resolves to.
fn addresses(args: &RunArgs) -> Result<Vec<Vec<SocketAddr>>> {
    let Some(path) = &args.hostfile else {
        let local = |process: u16| vec![SocketAddr::from(([127, 0, 0, 1], 2101 + process))];
        return enough(args, (0..args.processes.unwrap_or(1)).map(local).collect());
    };
    let text = read_text(path)?;
    let lines = (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty());
    let mut addresses: Vec<Vec<SocketAddr>> = Vec::new();
    for (number, line) in lines.take(args.processes.map_or(usize::MAX, usize::from)) {
        let bad = |cause: &dyn std::fmt::Display| {
            Failure::input(format!("{}:{number}: {line:.80?}: {cause}", path.display()))
        };
        let resolved: Vec<SocketAddr> = line
            .to_socket_addrs()
            .map_err(|error| {
                bad(&format!("{error}; each line is host:port, as in 127.0.0.1:2101"))
            })?
            .collect();
        if resolved.iter().any(|address| address.port() == 0) {
            return Err(bad(&"the others cannot find a process on port 0"));
        }
        if addresses.iter().flatten().any(|earlier| resolved.contains(earlier)) {
            return Err(bad(&"an earlier process has this address"));
        }
        addresses.push(resolved);
    }
    enough(args, addresses)
}

fn enough(args: &RunArgs, addresses: Vec<Vec<SocketAddr>>) -> Result<Vec<Vec<SocketAddr>>> {
    let processes = args.processes.map_or(addresses.len(), usize::from);
    if addresses.len() < processes || usize::from(args.process) >= processes {
        return Err(Failure::usage(format!(
            "process {} of {processes} needs an index below that count, and an address for each \
             process; see --processes and --hostfile",
            args.process
        )));
    }
    Ok(addresses)
}

/// A short stand-in for something long. Processes that run one build get the same.
fn digest(value: &impl Hash) -> String {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish().to_string()
}

/// Has the processes agree on all that bears on the result, but the contents of the tables.
fn agree_on_job(args: &RunArgs, settings: &DatabaseBuilder, peers: &mut Peers) -> Result<()> {
    let outline = settings.outline()?;
    let queries: Vec<_> = outline.views.iter().map(|view| &view.query).collect();
    let tables: Vec<_> = outline.tables.iter().map(|table| (&table.columns, &table.keys)).collect();
    let plan = (args.job.plan.strategy, &args.job.plan.order, args.job.plan.require_constant);
    // Rows travel with hashes of their unread columns, which two builds need not compute alike.
    let build = digest(&("some text", cq_block::Layout::fingerprint()));
    let terms = [
        ("its version", format!("{} {build}", env!("CARGO_PKG_VERSION"))),
        ("its query", digest(&format!("{queries:?}"))),
        ("its tables' columns or keys", digest(&tables)),
        ("--workers", args.job.plan.workers.unwrap_or(1).to_string()),
        ("--emit", format!("{:?}", args.emit)),
        ("the options for reading tables", digest(&format!("{:?}", args.job.data.options()))),
        ("the options for the plan", digest(&format!("{plan:?}"))),
    ];
    peers.agree(terms.map(|(what, value)| (what.to_owned(), value)).into())?;

    // One command line may serve all processes, but nothing that is given may go unused.
    let paths = [
        ("--updates", &args.job.updates),
        ("--output", &args.output),
        ("--output-dir", &args.output_dir),
    ];
    let given = paths.iter().filter_map(|(option, path)| {
        Some(((*option).to_owned(), path.as_ref()?.display().to_string()))
    });
    let all = peers.exchange(given.collect())?;
    for (process, theirs) in all.iter().enumerate() {
        if let Some((option, _)) = theirs.iter().find(|term| !all[0].contains(term)) {
            return Err(Failure::usage(format!(
                "process {process} has its own {option}, and only process 0 reads the updates and \
                 writes the output; give it there"
            )));
        }
    }
    if args.process > 0 && args.job.updates.is_some() {
        tell("note", "only process 0 reads --updates");
    }
    Ok(())
}
