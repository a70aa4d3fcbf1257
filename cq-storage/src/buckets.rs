//! Many small sets, each of which is known by three fields in the row of its owner.
//!
//! A small bucket is one page, and is searched from end to end. A large one is a list of pages under
//! linear hashing: it splits one page as it grows and merges two as it shrinks. So a page has O(1)
//! entries in expectation, every operation touches O(1) pages, and a listing meets few empty ones.

use std::hint::select_unpredictable;

use ahash::RandomState;
use smallvec::SmallVec;

use crate::directory::{Directories, Directory};
use crate::pages::{Page, Pages, search};
use crate::rows::{Repeats, Weight};
use crate::steps;
use crate::table::RowId;
use crate::word::{Word, hash_words};

/// The most entries of a bucket that is one page.
const SMALL: u32 = 32;
/// A large bucket keeps the mean entries per page between these.
const FULL_PAGE: u32 = 8;
const THIN_PAGE: u32 = 3;
/// In place of a capacity, this bit marks a large bucket. The other bits count its pages.
const LARGE: u32 = 1 << 31;

/// A bucket. The default is the empty one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Bucket {
    /// The number of entries.
    pub len: u32,
    /// Where they are: its page's start and capacity, or if it is large its directory's start and length.
    pub place: [u32; 2],
}

impl Bucket {
    #[inline(always)]
    fn is_large(self) -> bool {
        self.place[1] >= LARGE
    }

    #[inline(always)]
    fn page(self) -> Page {
        Page { start: self.place[0], capacity: self.place[1], len: self.len }
    }

    #[inline(always)]
    fn directory(self) -> Directory {
        Directory { start: self.place[0], len: self.place[1] - LARGE }
    }

    fn set_directory(&mut self, directory: Directory) {
        self.place = [directory.start, directory.len + LARGE];
    }

    #[inline(always)]
    fn of(page: Page) -> Self {
        Self { len: page.len, place: [page.start, page.capacity] }
    }
}

/// What a change did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// Nothing: the entry was there already, or was not there to delete.
    Nothing,
    /// It changed the number of copies of an entry that stays.
    Recounted,
    /// It added or removed the entry.
    Changed,
}

/// The storage of any number of buckets. An entry is a key, then other words that the key determines.
#[derive(Clone, Debug)]
pub struct Buckets {
    pages: Pages,
    key: usize,
    repeats: Repeats,
    hasher: RandomState,
    directories: Directories,
}

impl Buckets {
    /// For entries of `width` words, of which the first `key` tell them apart. Repeats are counted
    /// in one more word.
    pub fn new(key: usize, width: usize, repeats: Repeats) -> Self {
        Self {
            pages: Pages::new(width + usize::from(repeats == Repeats::Counted)),
            key,
            repeats,
            hasher: RandomState::new(),
            directories: Directories::new(),
        }
    }

    /// The words of a stored entry, with its count if it has one.
    #[inline(always)]
    pub fn stride(&self) -> usize {
        self.pages.stride
    }

    /// The words in an entry's key.
    #[inline(always)]
    pub fn key(&self) -> usize {
        self.key
    }

    /// The copies of a stored entry.
    pub fn copies(&self, entry: &[Word]) -> u64 {
        if self.repeats == Repeats::Counted { entry[self.stride() - 1] } else { 1 }
    }

    /// What an entry takes, with its share of the room that pages have to spare.
    #[inline]
    pub fn entry_bytes(&self) -> usize {
        3 * self.stride() * size_of::<Word>()
    }

    #[inline(always)]
    fn hash(&self, entry: &[Word]) -> u32 {
        hash_words(&self.hasher, &entry[..self.key])
    }

    #[inline(always)]
    fn page_for(&self, bucket: Bucket, entry: &[Word]) -> Page {
        if !bucket.is_large() {
            return bucket.page();
        }
        let directory = bucket.directory();
        self.directories.get(directory, directory.position(self.hash(entry)))
    }

    /// Says that the buckets have, or will soon have, this many entries in all.
    #[inline]
    pub fn expect(&mut self, entries: usize) {
        self.pages.expect(entries);
    }

    /// Starts to load the place where this owner's entries most likely are.
    #[inline(always)]
    pub fn prefetch_home(&self, owner: RowId) {
        self.pages.prefetch_home(owner);
    }

    /// Starts to load what a change of this entry reads first, and says whether that is only the way
    /// to its page.
    #[inline(always)]
    pub fn approach(&self, bucket: Bucket, entry: &[Word]) -> bool {
        if bucket.is_large() {
            let directory = bucket.directory();
            self.directories.prefetch(directory, directory.position(self.hash(entry)));
        } else {
            self.pages.prefetch(bucket.page());
        }
        bucket.is_large()
    }

    /// Starts to load the page that a change of this entry reads.
    #[inline(always)]
    pub fn prefetch(&self, bucket: Bucket, entry: &[Word]) {
        self.pages.prefetch(self.page_for(bucket, entry));
    }

    /// The stored entry with this key, or no words.
    pub fn find(&self, bucket: Bucket, key: &[Word]) -> &[Word] {
        steps::tick();
        let page = self.page_for(bucket, key);
        let stride = self.stride();
        let at = search(self.pages.words(page), stride, page.len as usize, key);
        self.pages.entries(page).get(at * stride..(at + 1) * stride).unwrap_or_default()
    }

    /// The entries of a bucket's page with this number, which may be none; `None` beyond the last page.
    #[inline(always)]
    pub fn page(&self, bucket: Bucket, number: u32) -> Option<&[Word]> {
        if !bucket.is_large() {
            return (number == 0).then(|| self.pages.entries(bucket.page()));
        }
        let directory = bucket.directory();
        (number < directory.len)
            .then(|| self.pages.entries(self.directories.get(directory, number)))
    }

    /// The entries of a bucket that is one page.
    #[inline(always)]
    pub fn only_page(&self, bucket: Bucket) -> Option<&[Word]> {
        (!bucket.is_large()).then(|| self.pages.entries(bucket.page()))
    }

    /// All entries of a bucket.
    pub fn entries(&self, bucket: Bucket) -> impl Iterator<Item = &[Word]> {
        let pages = (0..).map_while(move |number| self.page(bucket, number));
        pages.flat_map(|page| page.chunks_exact(self.stride()))
    }

    /// Adds copies of an entry, or takes some away.
    #[inline(always)]
    pub fn change(
        &mut self,
        owner: RowId,
        bucket: &mut Bucket,
        entry: &[Word],
        weight: Weight,
    ) -> Outcome {
        steps::tick();
        if bucket.is_large() {
            return self.change_large(bucket, entry, weight);
        }
        let mut page = bucket.page();
        let outcome = self.change_page(&mut page, Some(owner), entry, weight);
        *bucket = Bucket::of(page);
        if bucket.len > SMALL {
            self.make_large(bucket);
        }
        outcome
    }

    #[inline(always)]
    fn change_page(
        &mut self,
        page: &mut Page,
        owner: Option<RowId>,
        entry: &[Word],
        weight: Weight,
    ) -> Outcome {
        let stride = self.stride();
        let len = page.len as usize;
        let insert = weight > 0;
        let words = self.pages.words_mut(*page);
        let at = search(words, stride, len, &entry[..self.key]);
        if self.repeats == Repeats::Counted && at < len {
            let copies = &mut words[(at + 1) * stride - 1];
            *copies = copies.wrapping_add_signed(weight);
            if *copies > 0 {
                return Outcome::Recounted;
            }
        } else if insert == (at < len) {
            // An insert of what is there, or a delete of what is not.
            return Outcome::Nothing;
        }
        // Here and below `&` makes one branch, which is seldom taken, where `&&` would make two.
        if insert & (page.len == page.capacity) {
            self.push(page, owner, entry, weight);
            return Outcome::Changed;
        }
        // An insert writes the entry at the end, and a delete moves the last one into the gap. Which
        // it is cannot be predicted, so it is a select and not a branch.
        let last = len.saturating_sub(1) * stride;
        for column in 0..stride {
            // The word after an entry is its count.
            let new = entry.get(column).copied().unwrap_or(weight.cast_unsigned());
            words[at * stride + column] = select_unpredictable(insert, new, words[last + column]);
        }
        page.len = page.len.wrapping_add_signed(2 * i32::from(insert) - 1);
        // The pages of a large bucket keep their room, which its merges bound.
        if Pages::is_sparse(*page) & owner.is_some() {
            self.pages.trim(page, owner);
        }
        Outcome::Changed
    }

    #[inline(never)]
    fn push(&mut self, page: &mut Page, owner: Option<RowId>, entry: &[Word], copies: Weight) {
        self.pages.push(page, owner, entry);
        if self.repeats == Repeats::Counted {
            let end = page.len as usize * self.stride();
            self.pages.words_mut(*page)[end - 1] = copies.cast_unsigned();
        }
    }

    #[inline(never)]
    fn change_large(&mut self, bucket: &mut Bucket, entry: &[Word], weight: Weight) -> Outcome {
        let directory = bucket.directory();
        let position = directory.position(self.hash(entry));
        let mut page = self.directories.get(directory, position);
        let outcome = self.change_page(&mut page, None, entry, weight);
        if outcome == Outcome::Changed {
            self.directories.set(directory, position, page);
            bucket.len = bucket.len.wrapping_add_signed(weight.signum() as i32);
            if bucket.len > FULL_PAGE * directory.len {
                self.split(bucket);
            } else if bucket.len < THIN_PAGE * directory.len {
                self.merge(bucket);
            }
        }
        outcome
    }

    #[cold]
    fn make_large(&mut self, bucket: &mut Bucket) {
        let mut directory = Directory::default();
        self.directories.push(&mut directory, bucket.page());
        bucket.set_directory(directory);
        while bucket.len > FULL_PAGE * bucket.directory().len {
            self.split(bucket);
        }
    }

    /// Takes all entries out of a page, and frees it.
    fn drain(&mut self, page: Page) -> SmallVec<[Word; 64]> {
        let entries = SmallVec::from_slice(self.pages.entries(page));
        self.pages.free(page, None);
        entries
    }

    /// Adds a page, and shares with it the entries of the page whose turn it is.
    #[inline(never)]
    fn split(&mut self, bucket: &mut Bucket) {
        let mut directory = bucket.directory();
        let bit = 1 << directory.len.ilog2();
        let position = directory.next_to_split();
        let entries = self.drain(self.directories.get(directory, position));
        // Both halves will be about as long as the whole was, before it is their turn again.
        let mut halves = [Page::default(); 2];
        for half in &mut halves {
            self.pages.resize(half, None, 2 * FULL_PAGE);
        }
        for entry in entries.chunks_exact(self.stride()) {
            let half = usize::from(self.hash(entry) & bit != 0);
            self.pages.push(&mut halves[half], None, entry);
        }
        self.directories.set(directory, position, halves[0]);
        self.directories.push(&mut directory, halves[1]);
        bucket.set_directory(directory);
        // The next split would else wait for its page.
        let next = directory.next_to_split();
        self.pages.prefetch(self.directories.get(directory, next));
    }

    /// Undoes the last split.
    #[inline(never)]
    fn merge(&mut self, bucket: &mut Bucket) {
        let mut directory = bucket.directory();
        let last = self.directories.pop(&mut directory);
        let position = directory.next_to_split();
        let mut stays = self.directories.get(directory, position);
        for entry in self.drain(last).chunks_exact(self.stride()) {
            self.pages.push(&mut stays, None, entry);
        }
        if directory.len == 1 {
            self.directories.pop(&mut directory);
            self.pages.trim(&mut stays, None);
            *bucket = Bucket::of(stays);
        } else {
            self.directories.set(directory, position, stays);
            bucket.set_directory(directory);
        }
    }
}
