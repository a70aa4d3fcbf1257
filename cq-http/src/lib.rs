//! The HTTP side of `cq serve`: a [sink](cq_run::Sink) that lets people and programs read a run's views.
//!
//! The views are not shared. A request leaves a question at a desk, which the run's own thread answers between two
//! steps. So each answer is of one step, and updates take no lock.
//!
//! This crate is public for the `cq` command only, and may change in any release.

mod access;
mod answers;
mod caller;
mod desk;
mod event;
mod feed;
mod limits;
mod listener;
mod log;
mod metrics;
mod reply;
mod room;
mod routes;
mod service;

pub use access::Access;
pub use routes::Painter;
pub use service::{Error, Options, Service};
