//! PostgreSQL as a source and a sink for [`cq_run`]: it follows tables by logical replication, and keeps views
//! as ordinary tables.
//!
//! ```no_run
//! use cq_engine::Database;
//! use cq_postgres::{Publication, Server, Tables, Target};
//! use cq_run::{Emit, Run};
//!
//! let server = Server::new("postgres://localhost/shop")?.on_note(|note| eprintln!("{note}"));
//! let mut script = cq_sql::Script::parse("CREATE VIEW revenue AS SELECT store, SUM(amount) FROM sales GROUP BY store")?;
//! let tables = Tables::declare(&server, &mut script)?;
//! let views = Database::builder(&script.queries()?);
//!
//! let mut target = Target::open(&server, "live", &views)?;
//! let (mut database, follower) = tables.follow(views, Publication::create("cq"))?;
//! Run::new(Emit::Changes).step_per_transaction().source("transaction", follower).on(&mut database, &mut target)?;
//! target.finish()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! All calls block, so none may be made from an async task.

mod backoff;
mod binding;
mod catalog;
mod client;
mod collation;
mod copy;
mod decoder;
mod error;
mod events;
mod follower;
mod host;
mod large;
mod loader;
mod names;
mod pgoutput;
mod publication;
mod publishable;
mod sink;
mod slot;
mod spellings;
mod tables;
mod types;
mod watch;

pub use client::Server;
pub use error::{Error, ErrorKind};
pub use follower::Follower;
pub use publication::Publication;
pub use sink::{Backlog, Target};
pub use tables::Tables;
