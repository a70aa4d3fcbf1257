//! Lists the result, and the changes of a step.

use cq_plan::{Error, Output};
use cq_storage::{Stop, UNKNOWN};
use cq_syntax::Type;
use cq_value::Value;
use cq_viewtree::Version;

use crate::batch::Op;
use crate::list::listing::Listing;
use crate::list::row::{Cells, Row, RowRef};
use crate::update::runtime::Cursor;
use crate::view_ref::ViewRef;

/// The rows of a view's result. See [`View::rows`](crate::View::rows).
#[derive(Debug)]
#[must_use]
pub struct Rows<'a>(Listing<'a>);

/// The rows that one step added and removed. See [`Delta::changes`](crate::Delta::changes).
#[derive(Debug)]
#[must_use]
pub struct Changes<'a>(Listing<'a>);

/// How much of a listing is wanted.
#[derive(Clone, Debug, Default)]
pub struct Bounds {
    /// No more rows than this will be read, so no more need to be put in order.
    pub rows: Option<usize>,
    /// If it is due before the rows have been read, they may be any part of the right ones.
    pub stop: Stop,
}

/// The value of a column's type that equals this one, if there is any. Text is read as that type, and never rounded.
fn equal_in(output: &Output, column: usize, value: &Value) -> Option<Value> {
    let own = match (output.column_type(column), value.as_str()) {
        _ if value.is_null() => return Some(Value::Null),
        (Some(ty), _) if ty.declared().is_some() => value.equivalent(ty),
        (Some(Type::Number), Some(_)) => value.to_decimal().ok().into(),
        (_, Some(text)) => Value::from_cell(text),
        (_, None) => value.clone(),
    };
    (!own.is_null()).then_some(own)
}

impl<'a> Rows<'a> {
    /// The rows in which these columns have these values.
    pub(crate) fn new(view: ViewRef<'a>, wanted: Vec<(usize, Value)>, bounds: Bounds) -> Self {
        let stage = view.stage;
        let dictionary = &view.state.resources.dictionary;
        let output = &stage.definition.output;
        let mut given = Vec::new();
        let mut rest = Vec::new();
        for (column, value) in wanted {
            let own = equal_in(output, column, &value);
            // LIMIT picks from all rows, so it must see them.
            let is_new = |variable: &_| {
                !output.select.is_limited() && given.iter().all(|(other, _)| other != variable)
            };
            // Equal values with several spellings have several words, and a failure may stand for any value.
            let may_have_failed = stage.failures.are_carried() && output.fallible.contains(&column);
            let has_one_word =
                !output.column_type(column).is_some_and(Type::has_spellings) && !may_have_failed;
            match output.variable(column).filter(|variable| has_one_word && is_new(variable)) {
                Some(variable) => {
                    let word = own.map_or(UNKNOWN, |own| {
                        output.codec(variable).encode(&own, &mut dictionary.finder())
                    });
                    given.push((variable, word));
                }
                None => rest.push((column, own.unwrap_or(value))),
            }
        }
        let mut listing = Listing::of_rows(view, &given, rest);
        let Bounds { rows, stop } = bounds;
        listing.set_stop(stop);
        if let Some(error) = view.failure() {
            listing.replace_by_error(error);
        } else if let Some(ranking) = &stage.ranking {
            listing.replace_by_ranking(ranking, rows);
        } else if output.select.is_ordered() {
            listing.sort(rows);
        }
        Self(listing)
    }

    /// The next row, read in place. For rules this never allocates, and is several times faster
    /// than [`next`](Iterator::next).
    #[inline(always)]
    pub fn next_ref(&mut self) -> Option<RowRef<'_>> {
        match self.0.plain {
            Some(decoder) => self.0.advance().then(|| self.0.words(decoder)),
            None => self.0.next_computed().map(|(_, row)| row),
        }
    }

    /// Visits all remaining rows in place. This is the fastest way to list a result.
    #[inline(always)]
    pub fn for_each_ref(&mut self, mut visit: impl FnMut(RowRef<'_>)) {
        while let Listing { cursor: Cursor::Tree(cursor), plain: Some(decoder), .. } = &mut self.0 {
            let decoder = *decoder;
            cursor.for_each(
                decoder.codecs.len(),
                #[inline(always)]
                |binding| visit(RowRef(Cells::Words(binding, decoder))),
            );
            if !self.0.start_next_shard() {
                return;
            }
        }
        while let Some(row) = self.next_ref() {
            visit(row);
        }
    }

    /// The first failure among the remaining rows.
    pub(crate) fn first_error(mut self) -> Option<Error> {
        while self.0.error.is_none() && self.next_ref().is_some() {}
        self.0.error
    }

    /// The first failure so far of an SQL expression over several tables or over aggregates, such as
    /// a `CAST` that overflows. Its cell was NULL. An expression over one table is checked by the update that
    /// brings its row to the result.
    pub fn error(&self) -> Option<&Error> {
        self.0.error.as_ref()
    }
}

impl<'a> Changes<'a> {
    /// A listing is large, and so is best built where it is to stay.
    #[inline(always)]
    pub(crate) fn new(view: ViewRef<'a>, stop: Stop) -> Self {
        let stage = view.stage;
        let output = &stage.definition.output;
        let mut listing = Listing::of_changes(view, stage.listed());
        listing.set_stop(stop);
        if let Some(error) = view.failure() {
            listing.replace_by_error(error);
        } else if let Some(ranking) = &stage.ranking {
            listing.replace_by_net(ranking.changes.clone());
        } else if output.changes_may_cancel(!stage.plan.hidden.is_empty(), || {
            view.state.goes_both_ways(view.id.0)
        }) {
            listing.consolidate();
        }
        Self(listing)
    }

    /// The next change, read in place.
    #[inline(always)]
    pub fn next_ref(&mut self) -> Option<(Op, RowRef<'_>)> {
        let Some(decoder) = self.0.plain else { return self.0.next_computed() };
        if !self.0.advance() {
            return None;
        }
        let op = if self.0.cursor.is_in(Version::New) { Op::Insert } else { Op::Delete };
        Some((op, self.0.words(decoder)))
    }

    /// The first failure among the remaining changes.
    pub(crate) fn first_error(mut self) -> Option<Error> {
        while self.0.error.is_none() && self.next_ref().is_some() {}
        self.0.error
    }

    /// All remaining changes, as a value that outlives the step. It fails if an expression does.
    pub fn into_owned(mut self) -> Result<Vec<(Op, Row)>, Error> {
        let changes = self.by_ref().collect();
        self.0.error.map_or(Ok(changes), Err)
    }

    /// As [`Rows::error`].
    pub fn error(&self) -> Option<&Error> {
        self.0.error.as_ref()
    }
}

impl Iterator for Rows<'_> {
    type Item = Row;
    fn next(&mut self) -> Option<Row> {
        self.next_ref().map(RowRef::to_row)
    }
}

impl Iterator for Changes<'_> {
    type Item = (Op, Row);
    fn next(&mut self) -> Option<(Op, Row)> {
        self.next_ref().map(|(op, row)| (op, row.to_row()))
    }
}
