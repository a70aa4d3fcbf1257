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

mod bind;
mod catalog;
mod definitions;
mod logical;
mod lower;
mod passes;
mod script;
mod text;
mod types;

pub use bind::expression::collation::bytewise;
pub use catalog::schema::{Host, TextAspect};
pub use cq_syntax::{Column, Dialect, Error, ErrorKind, Mark, Query, Type};
pub use definitions::Definitions;
pub use script::Script;

/// Translates a script that has one query, and any `CREATE TABLE` statements for it.
pub fn parse(sql: &str) -> Result<Query, Error> {
    Script::parse(sql)?.query()
}
