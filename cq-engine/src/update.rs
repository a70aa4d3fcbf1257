//! Applies updates: values to words, words through each feed, and on into the runtime.

use std::ops::Range;

use cq_storage::gather;
use cq_syntax::RelationId;
use cq_value::{Action, Value};
use cq_viewtree::BLOCK;

use crate::batch::Entry;
use crate::feed::Feed;
use crate::relation::{Relation, Store};
use crate::runtime::Runtime;
use crate::step::Scratch;
use crate::{Batch, Delta, Error, ErrorKind, View};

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
                "ORDER BY and LIMIT apply to a final result, and a change feed has none; leave \
                 them out",
            ));
        }
        self.begin();
        self.scratch.recorded = true;
        self.runtime.record();
        if let Err(error) = self.run_batch(batch) {
            return Err(self.undo(error));
        }
        self.runtime.seal(&|old, new| self.output.looks_alike(old, new));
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
                self.take(entry.relation, 0..values.len(), entry.action == Action::Insert)?;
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
        let Some(known) = self.relations.get(relation.index()).filter(|known| !known.schema.typed)
        else {
            // Types are given column by column, and a delete may have fewer, so the row is needed whole.
            let mut batch = std::mem::take(&mut self.scratch.batch);
            batch.clear();
            let outcome = self.apply(batch.push(relation, action, row));
            self.scratch.batch = batch;
            return outcome.map_err(|error| error.kind().clone().into());
        };
        let Scratch { words, log, .. } = &mut self.scratch;
        for value in row {
            words.push(self.dictionary.encode_owned(value.into(), &mut self.meter));
        }
        let (Some(feed), Runtime::Tree(tree), true) =
            (known.direct(), &mut self.runtime, words.len() == known.schema.columns.len())
        else {
            let entry = Entry { relation, action, start: 0, end: words.len() };
            let outcome = self.check(entry).and_then(|()| self.run(entry));
            return self.finish(outcome);
        };
        // The same as `run`, for the case that nothing stands between the words and the tree.
        let insert = action == Action::Insert;
        tree.prefetch_one(feed.core, words, insert);
        if feed.matches(words) && tree.update(feed.core, words, insert, None, &mut self.meter) {
            self.dictionary.count_uses(words, insert);
            log.push((relation, 0, insert));
        }
        self.finish(self.within_limit())
    }

    #[inline(always)]
    fn within_limit(&self) -> Result<(), Error> {
        if self.meter.exceeded() {
            Err(self.runtime.too_large(&self.plan, &self.meter))
        } else {
            Ok(())
        }
    }

    fn run_batch(&mut self, batch: &Batch) -> Result<(), Error> {
        self.scratch.missed = 0;
        self.scratch.words.reserve(batch.values.len());
        for (number, block) in batch.entries.chunks(BLOCK).enumerate() {
            if !self.dictionary.is_empty() {
                self.dictionary.prefetch(&batch.values[block[0].start..block[block.len() - 1].end]);
            }
            for (offset, &entry) in block.iter().enumerate() {
                self.check(entry)
                    .and_then(|()| self.encode(entry, &batch.values[entry.start..entry.end]))
                    .map_err(|error| error.at(number * BLOCK + offset))?;
            }
        }
        for (number, block) in batch.entries.chunks(BLOCK).enumerate() {
            if block.len() > 1 {
                self.prefetch_block(block);
            }
            for (offset, &entry) in block.iter().enumerate() {
                self.run(entry).map_err(|error| error.at(number * BLOCK + offset))?;
            }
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
    fn run(&mut self, entry: Entry) -> Result<(), Error> {
        if entry.action == Action::Truncate
            || !self.relations[entry.relation.index()].schema.keys.is_empty()
        {
            self.run_replacing(entry)?;
        } else {
            self.change(entry.relation, entry.start, entry.action == Action::Insert)?;
        }
        self.within_limit()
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
    pub(crate) fn change(
        &mut self,
        id: RelationId,
        start: usize,
        insert: bool,
    ) -> Result<(), Error> {
        let relation = &self.relations[id.index()];
        let range = start..start + relation.schema.columns.len();
        let row = &self.scratch.words[range.clone()];
        let effective = match relation.direct() {
            Some(feed) => {
                feed.matches(row)
                    && self.runtime.update(feed.core, row, insert, None, &mut self.meter)
            }
            _ => self.change_through_feeds(id, range.clone(), insert)?,
        };
        if effective {
            self.dictionary.count_uses(&self.scratch.words[range], insert);
            self.scratch.log.push((id, start, insert));
        } else if !insert {
            let accepted = match self.relations[id.index()].direct() {
                Some(feed) => feed.matches(&self.scratch.words[range]),
                None => !self.scratch.taken.is_empty(),
            };
            self.scratch.missed += usize::from(accepted);
        }
        Ok(())
    }

    /// Passes a row through its relation's feeds, into the scratch buffers.
    fn take(&mut self, id: RelationId, range: Range<usize>, checked: bool) -> Result<(), Error> {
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
                if checked {
                    feed.check(&|column| schema.decode(row, column, dictionary))
                        .map_err(|error| schema.blame(error))?;
                }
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
        self.take(id, range.clone(), insert && !self.scratch.undoing)?;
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
}
