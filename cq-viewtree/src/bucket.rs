//! A leaf whose rows are in buckets, one under each row of its parent.
//!
//! An entry is a row's columns beyond its parent's, then a link for each free static child. Only live
//! rows are entries, so a bucket's length is the support that it gives its owner.

use std::ops::Range;

use cq_storage::{Bucket, Buckets, RowId, Rows, Weight, Word};

#[derive(Clone, Debug)]
pub(crate) struct BucketLeaf {
    pub(crate) buckets: Buckets,
    pub(crate) fields: BucketFields,
    /// The words of an entry, without the count that it may have in storage.
    pub(crate) width: usize,
    pub(crate) entries: usize,
    pub(crate) changes: EntryChanges,
}

/// Where a bucket is in the row of its owner.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct BucketFields {
    pub(crate) support: usize,
    /// The first of two.
    pub(crate) place: usize,
}

impl BucketFields {
    #[inline(always)]
    pub(crate) fn read(self, fields: &[u32]) -> Bucket {
        Bucket { len: fields[self.support], place: [fields[self.place], fields[self.place + 1]] }
    }

    #[inline(always)]
    pub(crate) fn write(self, fields: &mut [u32], bucket: Bucket) {
        fields[self.support] = bucket.len;
        fields[self.place..self.place + 2].copy_from_slice(&bucket.place);
    }
}

/// The entries that a recorded step added or removed. The buckets hold only the new version, and
/// these give the old one.
#[derive(Clone, Debug)]
pub(crate) struct EntryChanges {
    /// Once sealed: sorted by owner and entry, and each entry once.
    pub(crate) changes: Vec<EntryChange>,
    entries: Rows,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct EntryChange {
    pub(crate) owner: RowId,
    pub(crate) weight: Weight,
    /// The entry's first word, so that sorting seldom has to look further.
    first: Word,
    entry: usize,
}

impl EntryChanges {
    pub(crate) fn new(width: usize) -> Self {
        Self { changes: Vec::new(), entries: Rows::new(width) }
    }

    #[inline]
    pub(crate) fn push(&mut self, owner: RowId, entry: &[Word], weight: Weight) {
        self.changes.push(EntryChange {
            owner,
            weight,
            first: entry[0],
            entry: self.entries.len(),
        });
        self.entries.push_slice(entry);
    }

    #[inline]
    pub(crate) fn entry(&self, change: &EntryChange) -> &[Word] {
        self.entries.get(change.entry)
    }

    /// Cancels what was both added and removed.
    pub(crate) fn seal(&mut self) {
        let Self { changes, entries } = self;
        let order = |a: &EntryChange, b: &EntryChange| {
            (a.owner, a.first)
                .cmp(&(b.owner, b.first))
                .then_with(|| entries.get(a.entry).cmp(entries.get(b.entry)))
        };
        changes.sort_unstable_by(order);
        let mut kept = 0;
        let mut next = 0;
        while let Some(&first) = changes.get(next) {
            let same = changes[next..].iter().take_while(|other| order(other, &first).is_eq());
            let mut net = 0_i64;
            for change in same {
                net += change.weight;
                next += 1;
            }
            if net != 0 {
                changes[kept] = EntryChange { weight: net.signum() as Weight, ..first };
                kept += 1;
            }
        }
        changes.truncate(kept);
    }

    /// The positions of the sealed changes to one bucket.
    #[inline]
    pub(crate) fn of(&self, owner: RowId) -> Range<usize> {
        let start = self.changes.partition_point(|change| change.owner < owner);
        if self.changes.get(start).is_none_or(|change| change.owner != owner) {
            return 0..0;
        }
        start..self.changes.partition_point(|change| change.owner <= owner)
    }

    /// Whether an entry of the bucket with these changes is one of them.
    pub(crate) fn has(&self, among: Range<usize>, entry: &[Word]) -> bool {
        let entry = &entry[..self.entries.width()];
        self.changes[among].binary_search_by(|change| self.entry(change).cmp(entry)).is_ok()
    }

    pub(crate) fn clear(&mut self) {
        self.changes.clear();
        self.entries.truncate(0);
    }
}
