//! What a step asks of one table.

use cq_block::{BadCell, Form, Layout, RowWords};
use cq_plan::{Error, Schema};
use cq_storage::{Dictionary, NULL, Pool, Rows, Slice, Weight, WeightedRows, Word};
use cq_value::Action;

/// In place of its weight, marks a delete that gives only a key. Such a row cannot be read.
pub(crate) const BY_KEY: Weight = -2;
/// The same for a key that has moved to another process. That it is not found is no miss.
pub(crate) const MOVED: Weight = -3;

/// For an insert, or a delete of a whole row.
#[inline(always)]
pub(crate) fn weight_of(action: Action) -> Weight {
    if action == Action::Insert { 1 } else { -1 }
}

/// The buffers are kept between steps, so that updates do not allocate.
#[derive(Debug)]
pub(crate) struct Requests {
    /// In the table's layout.
    pub(crate) rows: WeightedRows,
    /// How many have been applied.
    pub(crate) applied: usize,
    /// How many give only a key, and have not moved.
    pub(crate) by_key: u64,
    /// Whether any gives only a key.
    pub(crate) has_keys: bool,
    /// What the words from `first_pooled` on may refer to.
    pool: Pool,
    first_pooled: usize,
    interned: Vec<Word>,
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
        Self {
            rows: WeightedRows::new(width),
            applied: 0,
            by_key: 0,
            has_keys: false,
            pool: Pool::default(),
            first_pooled: 0,
            interned: Vec::new(),
        }
    }

    #[inline(always)]
    pub(crate) fn clear(&mut self) {
        self.rows.clear();
        self.applied = 0;
        self.by_key = 0;
        self.has_keys = false;
        self.pool.clear();
        self.first_pooled = 0;
    }

    /// How many are still to be applied.
    #[inline(always)]
    pub(crate) fn pending(&self) -> usize {
        self.rows.len() - self.applied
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
        push_stored(&mut self.rows.rows, &mut self.pool, row, layout)
            .map_err(|cell| schema.bad_cell(cell))?;
        self.rows.weights.push(weight);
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
        let stored = self.rows.rows.push_filled(NULL);
        layout
            .encode_key(stored, &mut self.pool, row.words, row.pool)
            .map_err(|cell| schema.bad_cell(cell))?;
        self.has_keys = true;
        self.by_key += u64::from(row.form != Form::Moved);
        self.rows.weights.push(if row.form == Form::Moved { MOVED } else { BY_KEY });
        Ok(())
    }

    /// Adds stored rows that all have one weight.
    pub(crate) fn extend(
        &mut self,
        weight: Weight,
        rows: Slice<'_>,
        pool: &Pool,
        dictionary: &mut Dictionary,
    ) {
        self.intern(dictionary);
        let start = self.rows.rows.words().len();
        self.rows.rows.extend(rows);
        self.rows.weights.resize(self.rows.rows.len(), weight);
        self.first_pooled = self.rows.rows.words().len();
        intern(&mut self.rows.rows.words_mut()[start..], pool, &mut self.interned, dictionary);
    }

    /// Gives all long values their words in the dictionary.
    #[inline(always)]
    pub(crate) fn intern(&mut self, dictionary: &mut Dictionary) {
        if !self.pool.is_empty() {
            let words = self.rows.rows.words_mut();
            intern(&mut words[self.first_pooled..], &self.pool, &mut self.interned, dictionary);
            self.first_pooled = words.len();
            self.pool.clear();
        }
    }
}

/// `interned` is a buffer.
fn intern(words: &mut [Word], pool: &Pool, interned: &mut Vec<Word>, dictionary: &mut Dictionary) {
    if !pool.is_empty() {
        interned.clear();
        dictionary.intern_pool(pool, interned);
        Pool::resolve(words, interned);
    }
}
