//! A loaded static view: grouped by key, sorted, contiguous, and without counts.

use cq_storage::{Table, Word};

use crate::annotation::{Annotations, Lanes};

/// A group's place in [`Frozen::data`]. Never 0, so that 0 can mean "no group".
pub(crate) type Link = u32;

/// The field of a key's row that holds its link.
pub(crate) const LINK: usize = 1;

/// The word that comes before a group's rows.
pub(crate) fn header(group: usize, rows: usize) -> Word {
    (group as Word) << 32 | rows as Word
}

#[inline(always)]
pub(crate) fn rows_in(header: Word) -> usize {
    header as u32 as usize
}

#[derive(Debug)]
pub(crate) struct Frozen {
    /// The key of each group.
    pub(crate) keys: Table,
    /// Just before each link, a header: the number of rows, and above it the group's number. Then,
    /// for a free node, the rows in sorted order: the columns beyond the key, a link per free child,
    /// and if there are sums the row's number.
    pub(crate) data: Vec<Word>,
    pub(crate) stride: usize,
    /// Per group: the count if the node is free, else the sum of the rows' annotations.
    pub(crate) totals: Annotations,
    /// Per row of a free node.
    pub(crate) locals: Annotations,
    /// Whether the parent's entries hold each group's only word, in place of its link. That word is
    /// then the payload of its key.
    pub(crate) inlined: bool,
}

impl Frozen {
    /// Inlines the groups if each is one word, as where a dimension's key gives one attribute. A
    /// listing then never comes here.
    pub(crate) fn try_to_inline(&mut self) {
        let is_one_word_each = self.stride == 1 && self.data.len() == 2 * self.keys.len();
        if !is_one_word_each {
            return;
        }
        let mut keys = Table::with_payload(self.keys.width(), 1);
        keys.reserve(self.keys.len());
        for (key, link) in self.groups() {
            let (row, _) = keys.insert(key);
            keys.fields_mut(row)[LINK] = link;
            keys.payload_mut(row).copy_from_slice(self.rows(link));
        }
        self.keys = keys;
        self.inlined = true;
    }

    /// The link of the group with this key, or 0.
    #[inline(always)]
    pub(crate) fn link(&self, key: &[Word]) -> Link {
        self.keys.find(key).map_or(0, |row| self.keys.fields(row)[LINK])
    }

    /// Every key with its link.
    pub(crate) fn groups(&self) -> impl Iterator<Item = (&[Word], Link)> {
        self.keys.rows().map(|row| (self.keys.key(row), self.keys.fields(row)[LINK]))
    }

    /// The rows of a group.
    #[inline(always)]
    pub(crate) fn rows(&self, link: Link) -> &[Word] {
        let start = link as usize;
        &self.data[start..start + rows_in(self.data[start - 1]) * self.stride]
    }

    #[inline]
    pub(crate) fn total(&self, link: Link) -> Lanes<'_> {
        self.totals.get((self.data[link as usize - 1] >> 32) as usize)
    }

    /// Starts to load a group's header and its first row.
    #[inline(always)]
    pub(crate) fn prefetch(&self, link: Link) {
        cq_storage::prefetch(&self.data, (link as usize).wrapping_sub(1));
        cq_storage::prefetch(&self.data, link as usize);
    }

    pub(crate) fn bytes(&self) -> usize {
        let keys = self.keys.len() * self.keys.row_bytes();
        keys + size_of_val(&self.data[..]) + self.totals.bytes() + self.locals.bytes()
    }
}
