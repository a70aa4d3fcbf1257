//! What is known about the tables.

use std::fmt::Debug;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

use cq_syntax::{Collation, Column, Expr, Labels, Mark, Native, Session, Type, find_name};
use sqlparser::ast::ObjectName;

#[derive(Clone, Debug)]
pub(crate) struct Table {
    pub(crate) name: String,
    /// The schema that its name was qualified with, if any.
    pub(crate) qualifier: Option<String>,
    pub(crate) columns: Vec<Column>,
    /// Per column, as far as any has something to say.
    pub(crate) traits: Vec<Traits>,
    pub(crate) key: Vec<String>,
    /// `None` leaves it to whether the script has streams.
    pub(crate) mark: Option<Mark>,
    pub(crate) append_only: bool,
    /// Why its declaration in a schema cannot be followed. It then has no columns.
    pub(crate) fault: Option<String>,
}

/// What a column's declaration says beyond its type.
#[derive(Clone, Debug, Default)]
pub(crate) struct Traits {
    /// A collation that does not compare by bytes.
    pub(crate) collation: Option<String>,
    pub(crate) native: Option<Native>,
    /// How its value is computed from the positions of plain columns, or why that is not supported.
    pub(crate) generated: Option<Result<Expr<usize>, String>>,
    /// Whether `*` leaves it out.
    pub(crate) invisible: bool,
}

/// The database that holds a script's tables.
pub trait Host: Debug + Send + Sync + RefUnwindSafe {
    /// Its time zone and its default collation.
    fn session(&self) -> Session;
    /// The enum with this name, if it is one.
    fn enum_named(&self, name: &str) -> Option<Type>;
    /// The type with this name, if it is held as its spelling.
    fn foreign_named(&self, name: &str) -> Option<Native>;
    /// The collation with this name, or why it cannot be followed.
    fn collation_named(&self, name: &str) -> Result<Collation, String>;
    /// Is told that an enum is sorted by. It must then give no other labels than these.
    fn sort(&self, labels: Labels);
    /// The type of the text that is computed from other types.
    fn text(&self) -> Native;
    /// A constant as the values of the type with this name are spelled, or why it is none of them.
    fn spell(&self, type_name: &str, constant: &str) -> Result<String, String>;
    /// Is told that a foreign type is joined on or grouped by. Equal values must then come spelled alike.
    fn equate(&self, type_name: &str);
    /// Is told that a view relies on this. If its text differs from UTF-8 there, it must give only ASCII.
    fn agrees_beyond_ascii(&self, aspect: TextAspect) -> bool;
    /// Is told that a generated column is computed from its expression.
    fn compute(&self, table: &str, column: &str);
}

/// What a text's encoding decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TextAspect {
    /// How many it has.
    Bytes,
    /// Where each starts and ends.
    Characters,
    /// The number of each character.
    Codes,
    /// The order by bytes.
    Order,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Schema {
    pub(crate) host: Option<Arc<dyn Host>>,
    pub(crate) tables: Vec<Table>,
    pub(crate) session: Session,
    pub(crate) has_streams: bool,
    pub(crate) notes: Vec<String>,
}

/// A name without its schema or database.
pub(crate) fn last_name(name: &ObjectName) -> String {
    name.0
        .last()
        .and_then(|part| part.as_ident())
        .map_or_else(|| name.to_string(), |ident| ident.value.clone())
}

/// What stands before the last part of a name, in lower case.
pub(crate) fn qualifier(name: &ObjectName) -> Option<String> {
    let (_, before @ [_, ..]) = name.0.split_last()? else { return None };
    let parts = before.iter().map(|part| part.as_ident().map_or("", |ident| &ident.value));
    Some(parts.collect::<Vec<_>>().join(".").to_lowercase())
}

/// Whether two qualifiers can name one schema, as `shop.eu` and `eu` can.
pub(crate) fn same_schema(a: &str, b: &str) -> bool {
    a.rsplit('.').zip(b.rsplit('.')).all(|(a, b)| a == b)
}

impl Table {
    /// A dynamic table of which no more than this is known.
    pub(crate) fn new(name: String, columns: Vec<Column>) -> Self {
        let mark = Some(Mark::Dynamic);
        Self {
            name,
            qualifier: None,
            columns,
            traits: Vec::new(),
            key: Vec::new(),
            mark,
            append_only: false,
            fault: None,
        }
    }
}

impl Schema {
    pub(crate) fn find(&self, name: &str) -> Option<usize> {
        find_name(self.tables.iter().map(|table| &table.name), name)
    }

    pub(crate) fn mark(&self, table: &Table) -> Mark {
        table.mark.unwrap_or(if self.has_streams { Mark::Static } else { Mark::Dynamic })
    }
}
