//! The client: reaches a server by libpq's settings, and speaks to it in calls that block.
//!
//! Queries and the replication stream share one way to log in, so no safety setting can hold for one and miss the other.
//! libpq itself would need OpenSSL's headers or its sources to build, and the clients in Rust have neither
//! `require_auth` nor a say in what a standby reports. The messages and SCRAM are those of `postgres-protocol`.

mod authentication;
mod certificate;
mod connection;
mod conninfo;
mod keys;
mod login;
mod passfile;
mod row;
mod server;
mod settings;
mod tls;
mod tls_settings;
mod transport;
mod wire;

pub(crate) use connection::Connection;
pub(crate) use row::Row;
pub use server::Server;
pub(crate) use server::TICK;
pub(crate) use wire::{Wire, refusal};
