//! Answers the SQL translator's questions about PostgreSQL's types.

use std::collections::{HashMap, HashSet};
use std::sync::{Mutex, MutexGuard, PoisonError};

use cq_sql::{Host, TextAspect};
use cq_syntax::{Collation, Dialect, Labels, Native, Session, Type, Zone};

use crate::catalog::ColumnType;
use crate::client::Connection;
use crate::client::Server;
use crate::collation::{DEFAULT, Followed};
use crate::error::Result;
use crate::spellings::Spellings;
use crate::types::{counterpart, foreign, text_under};

#[derive(Debug)]
pub(crate) struct TypeHost {
    /// The database's.
    collation: Followed,
    /// The session's, whether or not this machine knows it.
    pub(crate) zone: Zone,
    encoding: String,
    state: Mutex<State>,
}

#[derive(Debug)]
struct State {
    server: Server,
    /// Opened for the first constant, and closed before the tables are loaded.
    connection: Option<Connection>,
    /// By the type's name. Constants come first there, since a type may turn out to be compared after they are spelled.
    spellings: HashMap<String, Spellings>,
    /// By their names.
    collations: HashMap<String, Followed>,
    /// By the names that constants are cast to. `None` for a type that has a counterpart.
    foreign: HashMap<String, Option<Native>>,
    /// The enums that are sorted by.
    sorted: HashSet<Labels>,
    /// The names of the types that are compared.
    equated: HashSet<String>,
    /// By the script's name for a table, the generated columns that views read.
    computed: HashMap<String, HashSet<String>>,
    /// Whether some view looks at text in a way that the database's encoding answers otherwise than UTF-8.
    needs_ascii: bool,
}

impl State {
    fn connection(&mut self) -> Result<&Connection> {
        Ok(match &mut self.connection {
            Some(open) => open,
            closed => closed.insert(Connection::open(&self.server)?),
        })
    }

    fn spellings_of(&mut self, type_name: &str) -> Option<Spellings> {
        let new = Spellings::of_type(type_name)?;
        Some(self.spellings.entry(type_name.to_owned()).or_insert(new).clone())
    }
}

impl TypeHost {
    pub(crate) fn new(connection: &Connection) -> Result<Self> {
        // The connection itself has been set to UTC.
        let row = connection.query_one("SELECT reset_val, getdatabaseencoding()::text FROM pg_settings WHERE name = 'TimeZone'", &[])?;
        let zone: &str = row.get(0)?;
        let collation = Followed::read(connection, DEFAULT)?;
        let state = State {
            server: connection.server.clone(),
            connection: None,
            spellings: HashMap::new(),
            collations: HashMap::from([(DEFAULT.to_owned(), collation.clone())]),
            foreign: HashMap::new(),
            sorted: HashSet::new(),
            equated: HashSet::new(),
            computed: HashMap::new(),
            needs_ascii: false,
        };
        Ok(Self {
            collation,
            zone: cq_value::find_zone(zone).unwrap_or(Zone::named(zone)),
            encoding: row.get(1)?,
            state: Mutex::new(state),
        })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// What the values of a type must go through, now that all views are translated.
    pub(crate) fn spellings(&self, type_name: &str) -> Option<Spellings> {
        let mut state = self.state();
        if state.equated.contains(type_name) { state.spellings_of(type_name) } else { None }
    }

    pub(crate) fn followed(&self, name: &str) -> Result<Followed> {
        let mut state = self.state();
        if let Some(known) = state.collations.get(name) {
            return Ok(known.clone());
        }
        let followed = Followed::read(state.connection()?, name)?;
        state.collations.insert(name.to_owned(), followed.clone());
        Ok(followed)
    }

    /// The labels of an enum, if some view relies on their order.
    pub(crate) fn sorted_labels(&self, labels: &[String]) -> Option<Labels> {
        self.state().sorted.get(&Labels::open(labels)).copied()
    }

    pub(crate) fn is_computed(&self, table: &str, column: &str) -> bool {
        self.state().computed.get(table).is_some_and(|columns| columns.contains(column))
    }

    /// The database's encoding, if the views are right only for text in ASCII.
    pub(crate) fn narrow_encoding(&self) -> Option<String> {
        self.state().needs_ascii.then(|| self.encoding.clone())
    }

    pub(crate) fn disconnect(&self) {
        self.state().connection = None;
    }

    fn printed(&self, type_name: &str, constant: &str) -> Result<String> {
        // Unlike a cast to text, `format` prints as COPY does.
        let sql = format!("SELECT format('%s', $1::text::{type_name})");
        self.state().connection()?.query_one(&sql, &[&constant])?.get(0)
    }
}

impl Host for TypeHost {
    fn session(&self) -> Session {
        Session {
            dialect: Dialect::Postgres,
            zone: self.zone,
            collation: self.collation.collation(),
        }
    }

    fn enum_named(&self, name: &str) -> Option<Type> {
        let sql = "SELECT ARRAY(SELECT enumlabel::text FROM pg_enum WHERE enumtypid = to_regtype($1) ORDER BY enumsortorder)";
        // A failure shows again when the type is taken for a foreign one.
        let labels: Vec<String> =
            self.state().connection().and_then(|own| own.query_one(sql, &[&name])?.get(0)).ok()?;
        (!labels.is_empty()).then(|| Type::Enum(Labels::open(labels)))
    }

    fn foreign_named(&self, name: &str) -> Option<Native> {
        let mut state = self.state();
        if !state.foreign.contains_key(name) {
            let ty = ColumnType::named(state.connection().ok()?, name).ok()?;
            state.foreign.insert(
                name.to_owned(),
                counterpart(&ty).is_none().then(|| foreign("the constant", &ty)),
            );
        }
        state.foreign[name].clone()
    }

    fn collation_named(&self, name: &str) -> std::result::Result<Collation, String> {
        match self.followed(name).map_err(|error| error.to_string())? {
            Followed::Under(collation) if name != DEFAULT => Ok(collation),
            Followed::Not(reason) => Err(format!("cq cannot sort under {reason}")),
            _ => Err("name the collation itself, in place of the default".into()),
        }
    }

    fn sort(&self, labels: Labels) {
        self.state().sorted.insert(labels);
    }

    fn text(&self) -> Native {
        text_under(&self.collation, "this text")
    }

    fn spell(&self, type_name: &str, constant: &str) -> std::result::Result<String, String> {
        let printed = self.printed(type_name, constant).map_err(|error| error.to_string())?;
        let spellings = self.state().spellings_of(&type_name.to_lowercase());
        match spellings.map(|spellings| spellings.unify(&printed)) {
            // Compared they would have to be spelled alike, and shown they must not be.
            Some(first) if first != printed => {
                Err(format!("this equals the constant '{first}'; write both in the same way"))
            }
            _ => Ok(printed),
        }
    }

    fn equate(&self, type_name: &str) {
        self.state().equated.insert(type_name.to_lowercase());
    }

    fn agrees_beyond_ascii(&self, aspect: TextAspect) -> bool {
        // SQL_ASCII holds our bytes, and takes each for a character. LATIN1 has Unicode's first 256 codes.
        let agrees = match (self.encoding.as_str(), aspect) {
            ("UTF8", _) | ("SQL_ASCII", TextAspect::Bytes | TextAspect::Order) => true,
            ("SQL_ASCII", _) | (_, TextAspect::Bytes) => false,
            ("LATIN1", _) | (_, TextAspect::Characters) => true,
            _ => false,
        };
        self.state().needs_ascii |= !agrees;
        agrees
    }

    fn compute(&self, table: &str, column: &str) {
        self.state().computed.entry(table.to_owned()).or_default().insert(column.to_owned());
    }
}
