//! What a step asks of one table, and what came of it. It is also the log by which the step is undone.

use cq_block::{BadCell, Form, Layout, RowWords};
use cq_storage::{Dictionary, NULL, Pool, Rows, Weight, Word};
use cq_value::Action;

use crate::define::schema::Schema;
use crate::error::Error;
use crate::update::misses::Misses;

/// Its value is the weight that the row is read with. A key alone cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(i8)]
pub(crate) enum Request {
    Delete = -1,
    DeleteByKey = 0,
    Insert = 1,
}

impl Request {
    /// For an insert, or a delete of a whole row.
    #[inline(always)]
    pub(crate) fn of(action: Action) -> Self {
        if action == Action::Insert { Self::Insert } else { Self::Delete }
    }
}

/// The buffers are kept between steps, so that updates do not allocate.
#[derive(Debug)]
pub(crate) struct Requests {
    /// In the table's layout. Those that are not yet applied may refer to the pool.
    pub(crate) rows: Rows,
    pub(crate) kinds: Vec<Request>,
    pool: Pool,
    /// For each request that has been applied, what it did to its own row.
    pub(crate) effects: Vec<Weight>,
    pub(crate) displaced: Displaced,
    pub(crate) misses: Misses,
    /// The positions of the keys that have moved. That these are not found is no miss.
    pub(crate) moved: Vec<usize>,
}

/// The rows that requests removed by their key.
#[derive(Debug)]
pub(crate) struct Displaced {
    pub(crate) rows: Rows,
    /// The position of the request that removed each.
    pub(crate) by: Vec<usize>,
    /// The positions of the deletes by key in the last block that found no row.
    pub(crate) unfound: Vec<usize>,
}

/// Appends a whole row in the form in which it is stored.
#[inline(always)]
pub(crate) fn push_stored(
    rows: &mut Rows,
    pool: &mut Pool,
    row: RowWords<'_>,
    layout: &Layout,
) -> Result<(), BadCell> {
    if row.form == Form::Given && !layout.is_verbatim() {
        return layout.encode_given(rows.push_filled(NULL), pool, row.words, row.pool);
    }
    if row.pool.is_empty() {
        rows.push_slice(row.words);
    } else {
        rows.push(row.words.iter().map(|&word| pool.adopt(word, row.pool)));
    }
    Ok(())
}

impl Requests {
    pub(crate) fn new(width: usize) -> Self {
        let displaced = Displaced { rows: Rows::new(width), by: Vec::new(), unfound: Vec::new() };
        Self {
            rows: Rows::new(width),
            kinds: Vec::new(),
            pool: Pool::default(),
            effects: Vec::new(),
            displaced,
            misses: Misses::default(),
            moved: Vec::new(),
        }
    }

    #[inline(always)]
    pub(crate) fn clear(&mut self) {
        // A request that could not be encoded has left a row, and no kind.
        if !self.rows.is_empty() {
            self.rows.truncate(0);
            self.kinds.clear();
            self.pool.clear();
            self.effects.clear();
            self.displaced.rows.truncate(0);
            self.displaced.by.clear();
            self.misses = Misses::default();
            self.moved.clear();
        }
    }

    /// Whether some are still to be applied.
    #[inline(always)]
    pub(crate) fn is_pending(&self) -> bool {
        self.effects.len() < self.kinds.len()
    }

    pub(crate) fn have_added(&self) -> bool {
        self.effects.contains(&1)
    }

    pub(crate) fn have_removed(&self) -> bool {
        self.effects.contains(&-1) || !self.displaced.by.is_empty()
    }

    /// Checks and adds an insert or a delete.
    #[inline(always)]
    pub(crate) fn push(
        &mut self,
        kind: Request,
        row: RowWords<'_>,
        schema: &Schema,
        layout: &Layout,
    ) -> Result<(), Error> {
        let whole = if row.form == Form::Given { layout.columns() } else { layout.width() };
        if row.words.len() != whole || row.form == Form::Moved {
            return self.push_key(kind, row, schema, layout);
        }
        push_stored(&mut self.rows, &mut self.pool, row, layout)
            .map_err(|cell| schema.bad_cell(cell))?;
        self.kinds.push(kind);
        Ok(())
    }

    #[inline(never)]
    fn push_key(
        &mut self,
        kind: Request,
        row: RowWords<'_>,
        schema: &Schema,
        layout: &Layout,
    ) -> Result<(), Error> {
        if row.form == Form::Stored {
            return Err(Error::unsupported("this batch was encoded for another database"));
        }
        if kind == Request::Insert
            || schema.keys.is_empty()
            || row.words.len() != layout.key().len()
        {
            return schema.check_arity(row.words.len());
        }
        let stored = self.rows.push_filled(NULL);
        layout
            .encode_key(stored, &mut self.pool, row.words, row.pool)
            .map_err(|cell| schema.bad_cell(cell))?;
        if row.form == Form::Moved {
            self.moved.push(self.kinds.len());
        } else {
            self.misses.by_key += 1;
        }
        self.kinds.push(Request::DeleteByKey);
        Ok(())
    }

    /// Adds a request for a row that has been in the table.
    pub(crate) fn push_known(&mut self, kind: Request, row: &[Word]) {
        self.rows.push_slice(row);
        self.kinds.push(kind);
    }

    /// Gives the long values of the pending requests their words in the dictionary.
    #[inline(always)]
    pub(crate) fn intern(&mut self, dictionary: &mut Dictionary) {
        if !self.pool.is_empty() {
            let start = self.effects.len() * self.rows.width();
            dictionary.intern_all(&mut self.rows.words_mut()[start..], &self.pool);
            self.pool.clear();
        }
    }

    /// The requests that take back all that these did, last first.
    pub(crate) fn inverse(&self) -> Self {
        let mut inverse = Self::new(self.rows.width());
        let mut displaced = self.displaced.by.iter().enumerate().rev().peekable();
        for (position, &effect) in self.effects.iter().enumerate().rev() {
            if effect != 0 {
                inverse.push_known(
                    if effect > 0 { Request::Delete } else { Request::Insert },
                    self.rows.get(position),
                );
            }
            if let Some((row, _)) = displaced.next_if(|(_, by)| **by == position) {
                inverse.push_known(Request::Insert, self.displaced.rows.get(row));
            }
        }
        inverse
    }
}
