//! Translates SQL into a [`Query`] that `cq-engine` maintains and `cq-classify` judges. What is more than
//! a join with aggregates gets [stages](Query::has_stages). What cannot be maintained is refused, with
//! the construct underlined. This crate never sees data.
//!
//! ```
//! let query = cq_sql::parse(
//!     "CREATE TABLE stores (id INT PRIMARY KEY, region TEXT) WITH (static = true);
//!      CREATE TABLE sales (store INT, amount DECIMAL(9,2));
//!      SELECT region, SUM(amount) FROM sales JOIN stores ON store = id GROUP BY region",
//! )?;
//! assert_eq!(query.to_string(), "Q(region) = sales^d(store,amount), stores^s(store,region)");
//! # Ok::<(), cq_sql::Error>(())
//! ```

mod aggregate;
mod aggregate_call;
mod assemble;
mod block;
mod builtin;
mod call;
mod cast;
mod clauses;
mod coercion;
mod collation;
mod conditions;
mod correlation;
mod declare;
mod definitions;
mod derived;
mod derived_table;
mod dialect;
mod dump;
mod equalities;
mod format;
mod frame;
mod from;
mod grouping;
mod join;
mod lower;
mod native;
mod operator;
mod parse;
mod products;
mod query;
mod reads;
mod resolve;
mod respell;
mod scalar;
mod schema;
mod scope;
mod script;
mod select;
mod series;
mod sets;
mod sides;
mod source;
mod statistics;
mod subquery;
mod time;
mod tokens;
mod translator;
mod truth;
mod types;
mod typing;
mod window;

pub use collation::bytewise;
pub use cq_syntax::{Column, Dialect, Error, ErrorKind, Mark, Query, Type};
pub use definitions::Definitions;
pub use schema::{Host, TextAspect};
pub use script::Script;

/// Translates a script that has one query, and any `CREATE TABLE` statements for it.
pub fn parse(sql: &str) -> Result<Query, Error> {
    Script::parse(sql)?.query()
}
