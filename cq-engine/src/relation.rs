//! One of the user's relations: its columns, and its whole rows.

use cq_storage::{Dictionary, Meter, RowId, Rows, Table, Word, gather};
use cq_syntax::internal::find_name;
use cq_syntax::{Column, RelationId};
use cq_value::Value;
use cq_value::internal::EvalError;

use crate::builder::Settings;
use crate::feed::Feed;
use crate::{Error, ErrorKind};

#[derive(Debug)]
pub(crate) struct Relation {
    pub(crate) schema: Schema,
    pub(crate) feeds: Vec<Feed>,
    pub(crate) store: Store,
}

impl Relation {
    /// Its feed, if an update's words can go straight to the tree: no type, key, filter or weight.
    #[inline(always)]
    pub(crate) fn direct(&self) -> Option<&Feed> {
        self.feeds.first().filter(|feed| matches!(self.store, Store::Leaves) && feed.is_verbatim())
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Schema {
    pub(crate) name: String,
    pub(crate) columns: Vec<Column>,
    pub(crate) typed: bool,
    /// The declared keys, as column positions.
    pub(crate) keys: Vec<Vec<usize>>,
}

/// Where the whole rows are. A dynamic row that no atom accepts can never matter, and is not kept.
#[derive(Debug)]
pub(crate) enum Store {
    /// Kept for the day that another static table is replaced.
    Static(Rows),
    /// In the view tree, whose leaves have every column.
    Leaves,
    Base(Box<Base>),
}

/// The whole rows of a dynamic relation whose atoms take only some columns, or take them differently.
#[derive(Debug)]
pub(crate) struct Base {
    /// Field 0 is the number of copies.
    pub(crate) rows: Table,
    /// By primary key. Field 1 is the row's id.
    keyed: Option<(Vec<usize>, Table)>,
    /// 0, 1, 2, ...
    columns: Vec<usize>,
    duplicates: bool,
}

impl Schema {
    pub(crate) fn new(settings: &Settings, id: RelationId) -> Result<Self, Error> {
        let relation = settings.query.relation(id);
        let columns = settings.columns[id.index()].clone().unwrap_or_else(|| {
            let mut names: Vec<String> =
                (1..=relation.arity().unwrap_or(0)).map(|position| position.to_string()).collect();
            for name in settings
                .query
                .atoms_of(id)
                .flat_map(|(_, atom)| atom.columns().unwrap_or_default())
                .filter(|_| relation.arity().is_none())
            {
                if find_name(&names, name).is_none() {
                    names.push(name.clone());
                }
            }
            names.into_iter().map(Column::from).collect()
        });
        let mut schema = Self {
            name: relation.name().to_owned(),
            typed: columns.iter().any(|column| column.ty().is_some() || column.is_generated()),
            columns,
            keys: Vec::new(),
        };
        schema.check_arity(relation.arity().unwrap_or(schema.columns.len()))?;
        schema.keys = settings.keys[id.index()]
            .iter()
            .map(|key| key.iter().map(|name| schema.find(name)).collect())
            .collect::<Result<_, _>>()?;
        Ok(schema)
    }

    pub(crate) fn find(&self, column: &str) -> Result<usize, Error> {
        find_column(&self.name, &self.columns, column)
    }

    #[inline]
    pub(crate) fn check_arity(&self, found: usize) -> Result<(), Error> {
        if found == self.columns.len() {
            return Ok(());
        }
        Err(ErrorKind::Arity { relation: self.name.clone(), expected: self.columns.len(), found }
            .into())
    }

    /// The value of a stored cell.
    #[inline]
    pub(crate) fn decode(&self, row: &[Word], column: usize, dictionary: &Dictionary) -> Value {
        dictionary.decode(row[column]).restored(self.columns[column].ty())
    }

    /// The word of a cell, as its column's type has it.
    #[inline]
    pub(crate) fn encode(
        &self,
        column: usize,
        value: &Value,
        dictionary: &mut Dictionary,
        meter: &mut Meter,
    ) -> Result<Word, Error> {
        if self.columns[column].is_generated() {
            return Ok(cq_storage::NULL);
        }
        let Some(ty) = self.columns[column].ty() else {
            return Ok(dictionary.encode(value, meter));
        };
        let cast =
            value.cast(ty).map_err(|cause| self.blame(EvalError { input: Some(column), cause }))?;
        Ok(dictionary.encode(&cast, meter))
    }

    /// An error in an expression over this relation, whatever its rows are.
    pub(crate) fn invalid(&self, cause: cq_value::Error) -> Error {
        self.blame(EvalError { input: None, cause })
    }

    #[cold]
    pub(crate) fn blame(&self, EvalError { input, cause }: EvalError) -> Error {
        let place = input.map_or_else(
            || self.name.clone(),
            |column| format!("column {} of {}", self.columns[column].name(), self.name),
        );
        ErrorKind::Value { place, cause }.into()
    }

    /// Checks a declared key. Equal rows are one row, unless the relation keeps duplicates.
    pub(crate) fn check_key(
        &self,
        key: &[usize],
        rows: &Rows,
        duplicates: bool,
        dictionary: &Dictionary,
    ) -> Result<(), Error> {
        let mut seen = Table::new(key.len(), 2);
        for (position, row) in rows.iter().enumerate() {
            let (entry, fresh) = seen.insert(&gather(row, key));
            if !fresh && (duplicates || rows.get(seen.fields(entry)[1] as usize) != row) {
                let cells: Vec<String> = key
                    .iter()
                    .map(|&column| {
                        format!(
                            "{} = {}",
                            self.columns[column].name(),
                            self.decode(row, column, dictionary)
                        )
                    })
                    .collect();
                return Err(Error::from(ErrorKind::DuplicateKey {
                    relation: self.name.clone(),
                    key: cells.join(", "),
                })
                .at(position));
            }
            seen.fields_mut(entry)[1] = position as u32;
        }
        Ok(())
    }
}

pub(crate) fn find_column(table: &str, columns: &[Column], wanted: &str) -> Result<usize, Error> {
    let names = || columns.iter().map(Column::name);
    find_name(names(), wanted).ok_or_else(|| {
        ErrorKind::UnknownColumn {
            table: table.to_owned(),
            column: wanted.to_owned(),
            known: names().map(str::to_owned).collect(),
        }
        .into()
    })
}

impl Base {
    pub(crate) fn new(schema: &Schema, duplicates: bool) -> Self {
        let keyed = schema.keys.first().map(|key| (key.clone(), Table::new(key.len(), 2)));
        Self {
            rows: Table::new(schema.columns.len(), 1),
            keyed,
            columns: (0..schema.columns.len()).collect(),
            duplicates,
        }
    }

    pub(crate) fn prefetch<'a>(&self, rows: impl Iterator<Item = &'a [Word]> + Clone) {
        for (columns, table) in [(&self.columns, &self.rows)]
            .into_iter()
            .chain(self.keyed.as_ref().map(|(key, index)| (key, index)))
        {
            let mut hints = [0; cq_viewtree::BLOCK];
            let count = table.prefetch_index(rows.clone(), columns, &mut hints);
            table.prefetch_rows(&mut hints[..count]);
        }
    }

    /// The row with this primary key.
    pub(crate) fn by_key(&self, key: &[Word]) -> Option<&[Word]> {
        let (_, index) = self.keyed.as_ref()?;
        index.find(key).map(|entry| self.rows.key(RowId(index.fields(entry)[1])))
    }

    /// Adds or removes one copy, and says whether it did. An insert's key must be free.
    pub(crate) fn change(&mut self, row: &[Word], insert: bool, meter: &mut Meter) -> bool {
        let bytes =
            self.rows.row_bytes() + self.keyed.as_ref().map_or(0, |(_, index)| index.row_bytes());
        if insert {
            let (id, fresh) = self.rows.insert(row);
            let copies = &mut self.rows.fields_mut(id)[0];
            if !fresh && (!self.duplicates || *copies == u32::MAX - 1) {
                return false;
            }
            *copies += 1;
            meter.add(usize::from(fresh) * bytes);
            if let Some((key, index)) = &mut self.keyed {
                let (entry, _) = index.insert(&gather(row, key));
                index.fields_mut(entry)[1] = id.0;
            }
            return true;
        }
        let Some(id) = self.rows.find(row) else { return false };
        self.rows.fields_mut(id)[0] -= 1;
        if self.rows.fields(id)[0] == 0 {
            self.rows.remove(id);
            meter.remove(bytes);
            if let Some((key, index)) = &mut self.keyed
                && let Some(entry) = index.find(&gather(row, key))
            {
                index.remove(entry);
            }
        }
        true
    }

    /// Every copy of every row.
    pub(crate) fn all(&self) -> Rows {
        let mut all = Rows::new(self.columns.len());
        for (key, fields) in self.rows.rows().map(|row| self.rows.row(row)) {
            (0..fields[0]).for_each(|_| all.push(key.iter().copied()));
        }
        all
    }
}
