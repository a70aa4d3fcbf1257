//! What a step asks of one table, and what came of it. It is also the log by which the step is undone.

use cq_block::{BadCell, Form, Layout, RowWords};
use cq_plan::{Error, Schema};
use cq_storage::{Dictionary, NULL, Pool, Rows, Weight, WeightedRows};
use cq_value::Action;

use crate::update::misses::Misses;

/// The weight of a delete that gives only a key. Such a row cannot be read.
pub(crate) const BY_KEY: Weight = 0;

/// For an insert, or a delete of a whole row.
#[inline(always)]
pub(crate) fn weight_of(action: Action) -> Weight {
    if action == Action::Insert { 1 } else { -1 }
}

/// The buffers are kept between steps, so that updates do not allocate.
#[derive(Debug)]
pub(crate) struct Requests {
    /// In the table's layout. Those that are not yet applied may refer to the pool.
    /// Only a derived table's have other weights than 1, -1 and [`BY_KEY`].
    pub(crate) changes: WeightedRows,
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
            changes: WeightedRows::new(width),
            pool: Pool::default(),
            effects: Vec::new(),
            displaced,
            misses: Misses::default(),
            moved: Vec::new(),
        }
    }

    #[inline(always)]
    pub(crate) fn clear(&mut self) {
        // A request that could not be encoded has left a row, and no weight.
        if !self.changes.rows.is_empty() {
            self.changes.clear();
            self.pool.clear();
            self.effects.clear();
            self.displaced.rows.truncate(0);
            self.displaced.by.clear();
            self.misses = Misses::default();
            self.moved.clear();
        }
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.changes.weights.len()
    }

    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether some are still to be applied.
    #[inline(always)]
    pub(crate) fn is_pending(&self) -> bool {
        self.effects.len() < self.len()
    }

    pub(crate) fn have_added(&self) -> bool {
        self.effects.iter().any(|&effect| effect > 0)
    }

    pub(crate) fn have_removed(&self) -> bool {
        self.effects.iter().any(|&effect| effect < 0) || !self.displaced.by.is_empty()
    }

    /// Checks and adds an insert or a delete.
    #[inline(always)]
    pub(crate) fn push(
        &mut self,
        weight: Weight,
        row: RowWords<'_>,
        schema: &Schema,
        layout: &Layout,
    ) -> Result<(), Error> {
        let whole = if row.form == Form::Given { layout.columns() } else { layout.width() };
        if row.words.len() != whole || row.form == Form::Moved {
            return self.push_key(weight, row, schema, layout);
        }
        push_stored(&mut self.changes.rows, &mut self.pool, row, layout)
            .map_err(|cell| schema.bad_cell(cell))?;
        self.changes.weights.push(weight);
        Ok(())
    }

    #[inline(never)]
    fn push_key(
        &mut self,
        weight: Weight,
        row: RowWords<'_>,
        schema: &Schema,
        layout: &Layout,
    ) -> Result<(), Error> {
        if row.form == Form::Stored {
            return Err(Error::unsupported("this batch was encoded for another database"));
        }
        if weight > 0 || schema.keys.is_empty() || row.words.len() != layout.key().len() {
            return schema.check_arity(row.words.len());
        }
        let stored = self.changes.rows.push_filled(NULL);
        layout
            .encode_key(stored, &mut self.pool, row.words, row.pool)
            .map_err(|cell| schema.bad_cell(cell))?;
        if row.form == Form::Moved {
            self.moved.push(self.changes.weights.len());
        } else {
            self.misses.by_key += 1;
        }
        self.changes.weights.push(BY_KEY);
        Ok(())
    }

    /// Gives the long values of the pending requests their words in the dictionary.
    #[inline(always)]
    pub(crate) fn intern(&mut self, dictionary: &mut Dictionary) {
        if !self.pool.is_empty() {
            let start = self.effects.len() * self.changes.rows.width();
            dictionary.intern_all(&mut self.changes.rows.words_mut()[start..], &self.pool);
            self.pool.clear();
        }
    }

    /// The requests that take back all that these did, last first.
    pub(crate) fn inverse(&self) -> Self {
        let mut inverse = Self::new(self.changes.rows.width());
        let mut displaced = self.displaced.by.iter().enumerate().rev().peekable();
        for (position, &effect) in self.effects.iter().enumerate().rev() {
            if effect != 0 {
                inverse.changes.push(self.changes.rows.get(position), -effect);
            }
            if let Some((row, _)) = displaced.next_if(|(_, by)| **by == position) {
                inverse.changes.push(self.displaced.rows.get(row), 1);
            }
        }
        inverse
    }
}
