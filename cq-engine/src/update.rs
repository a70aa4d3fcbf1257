//! Applies updates: values to words, words through each feed, and on into the runtime.
//!
//! Each whole-row change is logged, so that a step that fails can be undone.

use std::ops::Range;

use cq_storage::{Meter, Word, gather};
use cq_syntax::RelationId;
use cq_value::Value;
use cq_viewtree::{Annotation, Stage};

use crate::batch::{Action, Entry};
use crate::feed::Feed;
use crate::relation::{Relation, Store};
use crate::runtime::Runtime;
use crate::{Batch, Changes, Error, ErrorKind, View};

/// Buffers that are kept between steps, so that updates do not allocate.
#[derive(Debug, Default)]
pub(crate) struct Scratch {
    /// The step's rows, and after them those that it replaced or truncated.
    words: Vec<Word>,
    /// The changes made so far: relation, start in `words`, and whether it was an insert.
    log: Vec<(RelationId, usize, bool)>,
    /// What the feeds took from the current row.
    outputs: Vec<Word>,
    taken: Vec<(RelationId, Range<usize>, Option<Annotation>)>,
    values: Vec<Value>,
    /// Whether a step is recorded and not yet retired.
    recorded: bool,
}

/// A step that has been applied, and whose changes can be listed for as long as this is held.
#[derive(Debug)]
pub struct Delta<'a>(&'a mut View);

impl Delta<'_> {
    /// The net change of the result: each row that the step added or removed, once per copy. A
    /// changed aggregate is a delete of the old row, then an insert of the new.
    ///
    /// Changes are found as they are read. For one update to a well-behaved query the delay is
    /// constant; a batch may add a delay of its own length.
    pub fn changes(&self) -> Changes<'_> {
        Changes::new(self.0)
    }
}

impl Drop for Delta<'_> {
    fn drop(&mut self) {
        self.0.settle();
    }
}

impl View {
    /// Inserts a row, given whole. In a rule's relation a row is there at most once; in SQL's, each
    /// insert adds a copy. If the relation has a key, it replaces the row with the same key.
    #[inline]
    pub fn insert(
        &mut self,
        relation: RelationId,
        row: impl IntoIterator<Item = impl Into<Value>>,
    ) -> Result<(), Error> {
        self.single(relation, Action::Insert, row)
    }

    /// Deletes one copy of a row, if there is one. If the relation has a key, that alone will do.
    #[inline]
    pub fn delete(
        &mut self,
        relation: RelationId,
        row: impl IntoIterator<Item = impl Into<Value>>,
    ) -> Result<(), Error> {
        self.single(relation, Action::Delete, row)
    }

    /// Applies all of a batch, or on an error none of it.
    pub fn apply(&mut self, batch: &Batch) -> Result<(), Error> {
        self.begin();
        let outcome = self.run_batch(batch);
        self.finish(outcome)
    }

    /// Like [`apply`](Self::apply), and lets the changes of the result be read. That adds a constant
    /// factor to the updates, however many rows they change.
    pub fn apply_with_changes(&mut self, batch: &Batch) -> Result<Delta<'_>, Error> {
        if self.output.select.is_ordered() {
            return Err(Error::unsupported(
                "ORDER BY and LIMIT apply to a final result, and a change feed has none; leave them out",
            ));
        }
        self.begin();
        self.scratch.recorded = true;
        self.runtime.record();
        if let Err(error) = self.run_batch(batch) {
            return Err(self.undo(error));
        }
        self.runtime.seal();
        Ok(Delta(self))
    }

    /// Finds what `apply` would refuse in a batch, other than for lack of memory, and applies nothing.
    #[doc(hidden)]
    pub fn validate(&mut self, batch: &Batch) -> Result<(), Error> {
        let outcome = batch.entries.iter().enumerate().try_for_each(|(position, &entry)| {
            self.begin();
            self.check(entry)
                .and_then(|()| self.evaluate(entry, &batch.values[entry.start..entry.end]))
                .map_err(|error| error.at(position))
        });
        self.dictionary.sweep(&mut self.meter);
        outcome
    }

    fn evaluate(&mut self, entry: Entry, values: &[Value]) -> Result<(), Error> {
        let Relation { schema, feeds, .. } = &self.relations[entry.relation.index()];
        let whole = entry.action != Action::Truncate && values.len() == schema.columns.len();
        if schema.typed || !feeds.iter().all(Feed::is_verbatim) {
            self.encode(entry, values)?;
            if whole {
                self.take(entry.relation, 0..values.len())?;
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn single(
        &mut self,
        relation: RelationId,
        action: Action,
        row: impl IntoIterator<Item = impl Into<Value>>,
    ) -> Result<(), Error> {
        self.begin();
        if self.relations.get(relation.index()).is_some_and(|known| !known.schema.typed) {
            row.into_iter().for_each(|value| {
                self.scratch.words.push(self.dictionary.encode(&value.into(), &mut self.meter))
            });
        } else {
            self.scratch.values.extend(row.into_iter().map(Into::into));
        }
        self.run_single(relation, action)
    }

    fn run_single(&mut self, relation: RelationId, action: Action) -> Result<(), Error> {
        let len = self.scratch.words.len() + self.scratch.values.len();
        let entry = Entry { relation, action, start: 0, end: len };
        let mut outcome = self.check(entry);
        if !self.scratch.values.is_empty() {
            let mut values = std::mem::take(&mut self.scratch.values);
            outcome = outcome.and_then(|()| self.encode(entry, &values));
            values.clear();
            self.scratch.values = values;
        }
        let outcome = outcome.and_then(|()| {
            self.prefetch(entry, Stage::Index);
            self.run(entry)
        });
        self.finish(outcome)
    }

    fn run_batch(&mut self, batch: &Batch) -> Result<(), Error> {
        let entries = &batch.entries;
        let interned = !self.dictionary.is_empty();
        for (position, &entry) in entries.iter().enumerate() {
            for (stage, deep) in
                [(Stage::Index, false), (Stage::Row, true)].into_iter().filter(|_| interned)
            {
                if let Some(ahead) = entries.get(position + stage.lead()) {
                    batch.values[ahead.start..ahead.end]
                        .iter()
                        .for_each(|value| self.dictionary.prefetch(value, deep));
                }
            }
            self.check(entry)
                .and_then(|()| self.encode(entry, &batch.values[entry.start..entry.end]))
                .map_err(|error| error.at(position))?;
        }
        entries
            .iter()
            .take(Stage::Index.lead())
            .for_each(|&entry| self.prefetch(entry, Stage::Index));
        for (position, &entry) in entries.iter().enumerate() {
            let ahead = |stage: Stage| entries.get(position + stage.lead()).copied();
            ahead(Stage::Index).into_iter().for_each(|entry| self.prefetch(entry, Stage::Index));
            ahead(Stage::Row).into_iter().for_each(|entry| self.prefetch(entry, Stage::Row));
            ahead(Stage::List).into_iter().for_each(|entry| self.prefetch(entry, Stage::List));
            self.run(entry).map_err(|error| error.at(position))?;
        }
        Ok(())
    }

    #[inline(always)]
    fn check(&self, Entry { relation, action, start, end }: Entry) -> Result<(), Error> {
        let Some(Relation { schema, store, .. }) = self.relations.get(relation.index()) else {
            return self.relation(&format!("number {}", relation.index())).map(drop);
        };
        match action {
            _ if matches!(store, Store::Static(_)) => {
                Err(ErrorKind::StaticUpdate { relation: schema.name.clone() }.into())
            }
            Action::Truncate => Ok(()),
            Action::Delete if schema.keys.first().is_some_and(|key| key.len() == end - start) => {
                Ok(())
            }
            _ => schema.check_arity(end - start),
        }
    }

    #[inline(always)]
    fn encode(&mut self, entry: Entry, values: &[Value]) -> Result<(), Error> {
        let schema = &self.relations[entry.relation.index()].schema;
        for (position, value) in values.iter().enumerate() {
            self.scratch.words.push(if schema.typed {
                let column = if values.len() == schema.columns.len() {
                    position
                } else {
                    schema.keys[0][position]
                };
                schema.encode(column, value, &mut self.dictionary, &mut self.meter)?
            } else {
                self.dictionary.encode(value, &mut self.meter)
            });
        }
        Ok(())
    }

    #[inline(always)]
    fn prefetch(&self, entry: Entry, stage: Stage) {
        let (Relation { schema, feeds, store }, row) =
            (&self.relations[entry.relation.index()], &self.scratch.words[entry.start..entry.end]);
        let (Runtime::Tree(tree), true) = (&self.runtime, row.len() == schema.columns.len()) else {
            return;
        };
        match store {
            Store::Base(base) => {
                let hash = base.rows.hash(row.iter().copied());
                match stage {
                    Stage::Index => base.rows.prefetch_index(hash),
                    Stage::Row => {
                        base.rows.guess(hash).into_iter().for_each(|row| base.rows.prefetch(row))
                    }
                    Stage::List => {}
                }
                // A computed column is not known yet, and a filter may well reject the row.
                for feed in feeds.iter().filter(|feed| feed.filters.is_empty()) {
                    tree.prefetch(
                        feed.core,
                        |output| feed.outputs[output].as_input().map_or(0, |column| row[column]),
                        stage,
                    );
                }
            }
            _ => tree.prefetch(feeds[0].core, |column| row[column], stage),
        }
    }

    #[inline(always)]
    fn run(&mut self, entry: Entry) -> Result<(), Error> {
        if entry.action == Action::Truncate
            || !self.relations[entry.relation.index()].schema.keys.is_empty()
        {
            self.run_replacing(entry)?;
        } else {
            self.change(entry.relation, entry.start, entry.action == Action::Insert)?;
        }
        if self.meter.exceeded() {
            Err(self.runtime.too_large(&self.plan, &self.meter))
        } else {
            Ok(())
        }
    }

    /// An update that may remove rows other than the one that it gives.
    #[inline(never)]
    fn run_replacing(
        &mut self,
        Entry { relation: id, action, start, end }: Entry,
    ) -> Result<(), Error> {
        let (relation, words) = (&self.relations[id.index()], &mut self.scratch.words);
        let (width, first) = (relation.schema.columns.len(), words.len());
        let mut removed = 0;
        if action == Action::Truncate {
            let rows = self.runtime.stored_rows(relation);
            words.extend(rows.words());
            removed = rows.len();
        } else if let Store::Base(base) = &relation.store
            && (action == Action::Insert || end - start < width)
        {
            let given = &words[start..end];
            let key = if given.len() < width {
                given.into()
            } else {
                gather(given, &relation.schema.keys[0])
            };
            if let Some(old) = base.by_key(&key) {
                words.extend(old);
                removed = 1;
            }
        }
        (0..removed).try_for_each(|row| self.change(id, first + row * width, false))?;
        if action != Action::Truncate && end - start == width {
            self.change(id, start, action == Action::Insert)
        } else {
            Ok(())
        }
    }

    /// Adds or removes one copy of the whole row at `start`. If it fails, it has changed nothing.
    #[inline(always)]
    fn change(&mut self, id: RelationId, start: usize, insert: bool) -> Result<(), Error> {
        let Relation { schema, feeds, store } = &self.relations[id.index()];
        let range = start..start + schema.columns.len();
        let row = &self.scratch.words[range.clone()];
        let effective = match (store, &feeds[0]) {
            (Store::Leaves, feed) if feed.is_verbatim() => {
                feed.matches(row)
                    && self.runtime.update(feed.core, row, insert, None, &mut self.meter)
            }
            _ => self.change_through_feeds(id, range.clone(), insert)?,
        };
        if effective {
            self.dictionary.count_uses(&self.scratch.words[range], insert);
            self.scratch.log.push((id, start, insert));
        }
        Ok(())
    }

    /// Passes a row through its relation's feeds, into the scratch buffers.
    fn take(&mut self, id: RelationId, range: Range<usize>) -> Result<(), Error> {
        let Self {
            relations,
            dictionary,
            meter,
            scratch: Scratch { words, outputs, taken, .. },
            ..
        } = self;
        let (Relation { schema, feeds, .. }, row) = (&relations[id.index()], &words[range]);
        outputs.clear();
        taken.clear();
        for feed in feeds {
            let start = outputs.len();
            if let Some(weight) = feed
                .take(row, schema, dictionary, meter, outputs)
                .map_err(|error| schema.blame(error))?
            {
                taken.push((feed.core, start..outputs.len(), weight));
            }
        }
        Ok(())
    }

    #[inline(never)]
    fn change_through_feeds(
        &mut self,
        id: RelationId,
        range: Range<usize>,
        insert: bool,
    ) -> Result<bool, Error> {
        self.take(id, range.clone())?;
        let Self {
            relations,
            runtime,
            dictionary,
            meter,
            scratch: Scratch { words, outputs, taken, .. },
            ..
        } = self;
        let (store, row) = (&mut relations[id.index()].store, &words[range]);
        let mut effective = !taken.is_empty();
        if let Store::Base(base) = store
            && effective
        {
            if !base.change(row, insert, meter) {
                return Ok(false);
            }
            dictionary.count_uses(outputs, insert);
        }
        for (core, range, weight) in taken.iter() {
            effective &=
                runtime.update(*core, &outputs[range.clone()], insert, weight.as_ref(), meter)
                    || matches!(store, Store::Base(_));
        }
        Ok(effective)
    }

    #[inline(always)]
    fn begin(&mut self) {
        if self.scratch.recorded {
            self.settle(); // The last `Delta` was leaked.
        }
        self.scratch.words.clear();
        self.scratch.log.clear();
    }

    #[inline(always)]
    fn finish(&mut self, outcome: Result<(), Error>) -> Result<(), Error> {
        outcome.map_err(|error| self.undo(error))?;
        self.dictionary.sweep(&mut self.meter);
        Ok(())
    }

    /// Frees what was kept only for the change feed.
    fn settle(&mut self) {
        self.scratch.recorded = false;
        self.runtime.retire(&mut self.meter);
        self.dictionary.sweep(&mut self.meter);
    }

    #[cold]
    fn undo(&mut self, error: Error) -> Error {
        let limit = self.settings.memory_limit;
        // While the meter says so, joins are skipped. Otherwise the undo must not trip it.
        let cut_short =
            self.meter.exceeded() && self.plan.views.iter().any(|view| view.step == Some("join"));
        if !cut_short {
            self.meter.set_limit(usize::MAX);
        }
        for (relation, start, insert) in std::mem::take(&mut self.scratch.log).into_iter().rev() {
            self.change(relation, start, !insert)
                .expect("the row has been through its feeds before");
        }
        self.settle();
        if cut_short {
            let mut builder = self.copy(Meter::MAX_LIMIT, None);
            builder.meter.set_limit(usize::MAX);
            if let Runtime::Tree(tree) = &mut self.runtime {
                tree.discard();
            }
            *self = builder.build().expect("these rows made a view before");
            self.settings.memory_limit = limit;
        }
        self.meter.set_limit(limit);
        error
    }
}
