//! Turns the log's changes into updates of the views' tables.

use std::borrow::Cow;
use std::collections::HashMap;

use cq_block::Parcel;
use cq_engine::{Action, Value};
use postgres_types::Oid;

use crate::binding::{Accepts, Binding};
use crate::catalog::{Kind, Table};
use crate::error::Error;
use crate::large::LargeValues;
use crate::pgoutput::{Datum, Message, SentColumn, malformed};

/// Why the log cannot be followed any further.
#[derive(Debug)]
pub(crate) enum Halt {
    /// Only a new snapshot can tell what the tables hold now. The words say why.
    Reload(String),
    Failed(Error),
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

#[derive(Debug)]
pub(crate) struct Decoder {
    /// By the table or partition that the log names. A partition may be read by itself and through its parent.
    routes: HashMap<Oid, Vec<Route>>,
    /// Per binding; `None` where the log has whole old rows anyway.
    large: Vec<Option<LargeValues>>,
    /// The relations that have been described since the last change.
    described: Vec<Oid>,
}

/// The way from one relation of the log to one binding.
#[derive(Debug)]
struct Route {
    binding: usize,
    /// Whether the relation has all of the table's rows.
    is_whole: bool,
    /// Whether it holds rows itself, and so has the replica identity that they are sent by.
    is_leaf: bool,
    /// Per field, its type in the snapshot.
    types: Vec<Oid>,
    /// The relation's columns in the snapshot.
    column_order: Vec<String>,
    /// Per field, its position among the relation's columns. Partitions may order theirs differently.
    positions: Vec<usize>,
}

impl Decoder {
    /// `tables` and `large` are per binding, and as the snapshot had them.
    pub(crate) fn new(
        bindings: &[Binding],
        tables: &[Table],
        large: Vec<Option<LargeValues>>,
    ) -> Self {
        let mut routes: HashMap<Oid, Vec<Route>> = HashMap::new();
        for (binding, table) in tables.iter().enumerate() {
            let columns = bindings[binding]
                .fields
                .iter()
                .filter_map(|field| table.column(&field.column.name));
            let types = Vec::from_iter(columns.map(|column| column.ty.declared_oid));
            for part in &table.parts {
                let route = Route {
                    binding,
                    is_whole: part.parent.is_none(),
                    is_leaf: part.kind != Kind::Partitioned,
                    types: types.clone(),
                    column_order: part.column_order.clone(),
                    positions: Vec::new(),
                };
                routes.entry(part.oid).or_default().push(route);
            }
        }
        Self { routes, large, described: Vec::new() }
    }

    pub(crate) fn decode(
        &mut self,
        bytes: &[u8],
        bindings: &mut [Binding],
        updates: &mut Parcel,
    ) -> Result<(), Halt> {
        match Message::parse(bytes)? {
            Message::Relation { oid, columns } => {
                for route in self.routes.get_mut(&oid).into_iter().flatten() {
                    route.locate(&bindings[route.binding], &columns)?;
                }
                self.described.push(oid);
            }
            Message::Change { oid, old, new, is_insert } => {
                self.check_sender(oid, bindings)?;
                for route in self.routes.get(&oid).into_iter().flatten() {
                    let binding = &mut bindings[route.binding];
                    let large = self.large[route.binding].as_mut();
                    let mut change = Change { route, binding, large, updates };
                    match (&old, &new) {
                        (_, Some(new)) if is_insert => {
                            change.insert(&route.cells(new, |_| None)?.ok_or_else(malformed)?)?;
                        }
                        (old, Some(new)) => change.update(old.as_deref(), new)?,
                        (Some(old), None) => change.delete(&route.old_cells(old)?)?,
                        (None, None) => return Err(malformed().into()),
                    }
                }
            }
            Message::Truncate(oids) => {
                self.described.clear();
                for route in oids.iter().filter_map(|oid| self.routes.get(oid)).flatten() {
                    let binding = &bindings[route.binding];
                    allow(binding, Action::Truncate)?;
                    if !route.is_whole {
                        return Err(Halt::Reload(format!(
                            "a partition of {} has been truncated",
                            binding.name
                        )));
                    }
                    updates.push_values(binding.id.index(), Action::Truncate, None::<Value>);
                    if let Some(large) = &mut self.large[route.binding] {
                        *large = LargeValues::default();
                    }
                }
            }
            Message::Other => {}
        }
        Ok(())
    }

    /// A partition's change may be sent as that of a table above it, and both are then described before it. If only one of them
    /// belongs to a table of ours, they were joined after the snapshot. They may have parted again, with no trace in the catalog.
    fn check_sender(&mut self, sender: Oid, bindings: &[Binding]) -> Result<(), Halt> {
        let readers = |oid: Oid| {
            Vec::from_iter(self.routes.get(&oid).into_iter().flatten().map(|route| route.binding))
        };
        for described in self.described.drain(..) {
            let (senders, others) = (readers(sender), readers(described));
            let mut all = senders.iter().chain(&others);
            if let Some(&binding) =
                all.find(|binding| senders.contains(binding) != others.contains(binding))
            {
                let name = &bindings[binding].name;
                return Err(Halt::Reload(format!(
                    "{name} has been joined with another table by partitioning"
                )));
            }
        }
        Ok(())
    }
}

type Row<'a> = Vec<Option<Cow<'a, str>>>;

impl Route {
    fn locate(&mut self, binding: &Binding, columns: &[SentColumn<'_>]) -> Result<(), Halt> {
        let fields = binding.fields.iter().zip(&self.types);
        let positions = fields.map(|(field, &ty)| {
            columns.iter().position(|sent| sent.name == field.column.name && sent.type_oid == ty)
        });
        let changed = || Halt::Reload(format!("the columns of {} have changed", binding.name));
        self.positions = positions.collect::<Option<_>>().ok_or_else(changed)?;
        // These two find what may have been changed back before the catalog is asked. Columns never move, so those that
        // seem to have done so have swapped their names.
        let ranks = columns
            .iter()
            .filter_map(|sent| self.column_order.iter().position(|name| name == sent.name));
        if !ranks.is_sorted() {
            return Err(changed());
        }
        let identifying =
            if binding.key.is_empty() { self.positions.len() } else { binding.key.len() };
        let identifies = self
            .positions
            .iter()
            .take(identifying)
            .all(|&position| columns[position].is_in_identity);
        if self.is_leaf && binding.accepts == Accepts::All && !identifies {
            return Err(Halt::Reload(format!(
                "the replica identity of {} has changed",
                binding.name
            )));
        }
        Ok(())
    }

    /// The fields of a row. `unchanged` gives the value of one that is left out; `None` if it cannot.
    fn cells<'a>(
        &self,
        row: &[Datum<'a>],
        mut unchanged: impl FnMut(usize) -> Option<Cow<'a, str>>,
    ) -> Result<Option<Row<'a>>, Error> {
        let mut cells = Vec::with_capacity(self.types.len());
        for field in 0..self.types.len() {
            cells.push(
                match self.positions.get(field).and_then(|&at| row.get(at)).ok_or_else(malformed)? {
                    Datum::Null => None,
                    Datum::Text(bytes) => {
                        Some(str::from_utf8(bytes).map_err(|_| malformed())?.into())
                    }
                    Datum::Unchanged if let Some(value) = unchanged(field) => Some(value),
                    Datum::Unchanged => return Ok(None),
                },
            );
        }
        Ok(Some(cells))
    }

    /// Fields outside of the replica identity are NULL.
    fn old_cells<'a>(&self, row: &[Datum<'a>]) -> Result<Row<'a>, Error> {
        self.cells(row, |_| None)?.ok_or_else(malformed)
    }
}

fn allow(binding: &Binding, action: Action) -> Result<(), Halt> {
    let name = &binding.name;
    match binding.accepts {
        Accepts::Nothing => Err(Halt::Reload(format!("the static table {name} has changed"))),
        Accepts::Inserts if action != Action::Insert => {
            Err(Halt::Reload(format!("the append-only table {name} has lost a row")))
        }
        _ => Ok(()),
    }
}

/// One change on its way to one table.
struct Change<'a> {
    route: &'a Route,
    binding: &'a mut Binding,
    large: Option<&'a mut LargeValues>,
    updates: &'a mut Parcel,
}

impl Change<'_> {
    fn insert(&mut self, row: &Row<'_>) -> Result<(), Halt> {
        allow(self.binding, Action::Insert)?;
        self.binding.check_text(row)?;
        if let Some(large) = &mut self.large {
            large.remember(row, self.binding.key.len(), self.binding.threshold);
        }
        Ok(self.binding.push(self.updates, Action::Insert, row)?)
    }

    fn delete(&mut self, row: &Row<'_>) -> Result<(), Halt> {
        allow(self.binding, Action::Delete)?;
        if let Some(large) = &mut self.large {
            large.take(&row[..self.binding.key.len()]);
        }
        Ok(self.binding.push(self.updates, Action::Delete, row)?)
    }

    fn update(&mut self, old: Option<&[Datum<'_>]>, new: &[Datum<'_>]) -> Result<(), Halt> {
        allow(self.binding, Action::Insert)?;
        let key_width = self.binding.key.len();
        let old = old.map(|old| self.route.old_cells(old)).transpose()?;
        let mut remembered = Vec::new();
        if let Some(large) = &mut self.large {
            // Without an old row, the key is as it was, and is in the new one.
            let keyed = old
                .clone()
                .or(self.route.cells(new, |_| Some("".into()))?)
                .ok_or_else(malformed)?;
            remembered = large.take(&keyed[..key_width]);
        }
        let unchanged = |field: usize| {
            let sent = old.as_ref().and_then(|old| old[field].clone());
            sent.or_else(|| remembered.get_mut(field)?.take().map(Cow::Owned))
        };
        let Some(new) = self.route.cells(new, unchanged)? else {
            self.binding.threshold = 0;
            return Err(Halt::Reload(format!(
                "an update of {} has left out a short value",
                self.binding.name
            )));
        };
        match old {
            // An insert replaces the row with its key.
            Some(old) if key_width > 0 && old[..key_width] == new[..key_width] => {}
            Some(old) => self.delete(&old)?,
            None if key_width > 0 => {}
            None => {
                return Err(Halt::Reload(format!(
                    "the replica identity of {} has changed",
                    self.binding.name
                )));
            }
        }
        self.insert(&new)
    }
}
