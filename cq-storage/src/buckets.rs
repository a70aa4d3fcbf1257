//! Many small sets, each of which is known by three fields in the row of its owner.
//!
//! A small bucket is one page, and is searched from end to end. A large one is a list of pages under
//! linear hashing: it splits one page as it grows and merges two as it shrinks. So a page has O(1)
//! entries in expectation, every operation touches O(1) pages, and a listing meets few empty ones.

use std::hint::select_unpredictable;

use ahash::RandomState;

use crate::arena::Arena;
use crate::pages::{Page, Pages, search};
use crate::rows::{Repeats, Weight};
use crate::steps;
use crate::table::hash_words;
use crate::word::Word;

/// The most entries of a bucket that is one page.
const SMALL: u32 = 32;
/// A large bucket keeps the mean entries per page between these.
const FULL_PAGE: u32 = 8;
const THIN_PAGE: u32 = 3;
/// In place of a capacity, marks a large bucket. Its start is then the number of its directory.
const LARGE: u32 = u32::MAX;

/// A bucket. The default is the empty one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Bucket {
    /// The number of entries.
    pub len: u32,
    /// Where they are.
    pub place: [u32; 2],
}

impl Bucket {
    #[inline(always)]
    fn is_large(self) -> bool {
        self.place[1] == LARGE
    }

    #[inline(always)]
    fn page(self) -> Page {
        Page { start: self.place[0], capacity: self.place[1], len: self.len }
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

/// The pages of a large bucket.
#[derive(Clone, Debug)]
struct Directory {
    /// Only the first `len` are in use.
    pages: Arena<Page>,
    len: u32,
}

impl Directory {
    /// The page for a hash. Pages below `len` less a power of two have been split once more.
    #[inline(always)]
    fn position(&self, hash: u32) -> u32 {
        let mask = u32::MAX >> self.len.leading_zeros();
        select_unpredictable(hash & mask < self.len, hash & mask, hash & mask >> 1)
    }

    #[inline(always)]
    fn page(&self, position: u32) -> Page {
        self.pages.get(position)[0]
    }

    fn push(&mut self, page: Page) {
        if self.len == self.pages.records() {
            self.pages.push();
        }
        self.pages.get_mut(self.len)[0] = page;
        self.len += 1;
    }
}

/// The storage of any number of buckets. An entry is a key, then other words that the key determines.
#[derive(Clone, Debug)]
pub struct Buckets {
    pages: Pages,
    key: usize,
    repeats: Repeats,
    hasher: RandomState,
    directories: Arena<Option<Directory>>,
    vacant: Vec<u32>,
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
            directories: Arena::new(1),
            vacant: Vec::new(),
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
    fn directory(&self, bucket: Bucket) -> &Directory {
        self.directories.get(bucket.place[0])[0].as_ref().expect("a large bucket has a directory")
    }

    #[inline(always)]
    fn directory_mut(&mut self, bucket: Bucket) -> &mut Directory {
        self.directories.get_mut(bucket.place[0])[0]
            .as_mut()
            .expect("a large bucket has a directory")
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
        let directory = self.directory(bucket);
        directory.page(directory.position(self.hash(entry)))
    }

    /// Starts to load what a change of this entry reads first, and says whether that is only the way
    /// to its page.
    #[inline(always)]
    pub fn approach(&self, bucket: Bucket, entry: &[Word]) -> bool {
        if bucket.is_large() {
            let directory = self.directory(bucket);
            directory.pages.prefetch(directory.position(self.hash(entry)));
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
        steps::step();
        let (page, stride) = (self.page_for(bucket, key), self.stride());
        let at = search(self.pages.words(page), stride, page.len as usize, key);
        self.pages.entries(page).get(at * stride..(at + 1) * stride).unwrap_or_default()
    }

    /// The entries of a bucket's page with this number, which may be none; `None` beyond the last page.
    #[inline(always)]
    pub fn page(&self, bucket: Bucket, number: u32) -> Option<&[Word]> {
        if !bucket.is_large() {
            return (number == 0).then(|| self.pages.entries(bucket.page()));
        }
        let directory = self.directory(bucket);
        (number < directory.len).then(|| self.pages.entries(directory.page(number)))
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

    /// Inserts an entry if the weight is 1, and deletes it if that is -1.
    #[inline(always)]
    pub fn change(&mut self, bucket: &mut Bucket, entry: &[Word], weight: Weight) -> Outcome {
        steps::step();
        if bucket.is_large() {
            return self.change_large(bucket, entry, weight);
        }
        let mut page = bucket.page();
        let outcome = self.change_page(&mut page, entry, weight);
        *bucket = Bucket::of(page);
        if bucket.len > SMALL {
            self.make_large(bucket);
        }
        outcome
    }

    #[inline(always)]
    fn change_page(&mut self, page: &mut Page, entry: &[Word], weight: Weight) -> Outcome {
        let (stride, len, insert) = (self.stride(), page.len as usize, weight > 0);
        let words = self.pages.words_mut(*page);
        let at = search(words, stride, len, &entry[..self.key]);
        if self.repeats == Repeats::Counted && at < len {
            let copies = &mut words[(at + 1) * stride - 1];
            *copies = copies.wrapping_add_signed(weight.into());
            if *copies > 0 {
                return Outcome::Recounted;
            }
        } else if insert == (at < len) {
            return Outcome::Nothing;
        }
        if insert & (page.len == page.capacity) {
            self.push(page, entry);
            return Outcome::Changed;
        }
        // An insert writes the entry at the end, and a delete moves the last one into the gap. Which
        // it is cannot be predicted, so it is a select and not a branch.
        let last = len.saturating_sub(1) * stride;
        for column in 0..stride {
            let new = entry.get(column).copied().unwrap_or(1);
            words[at * stride + column] = select_unpredictable(insert, new, words[last + column]);
        }
        page.len = page.len.wrapping_add_signed(weight.into());
        if Pages::is_sparse(*page) {
            self.pages.trim(page);
        }
        Outcome::Changed
    }

    #[inline(never)]
    fn push(&mut self, page: &mut Page, entry: &[Word]) {
        self.pages.push(page, entry);
        if self.repeats == Repeats::Counted {
            let end = page.len as usize * self.stride();
            self.pages.words_mut(*page)[end - 1] = 1;
        }
    }

    #[inline(never)]
    fn change_large(&mut self, bucket: &mut Bucket, entry: &[Word], weight: Weight) -> Outcome {
        let directory = self.directory(*bucket);
        let (position, pages) = (directory.position(self.hash(entry)), directory.len);
        let mut page = directory.page(position);
        let outcome = self.change_page(&mut page, entry, weight);
        if outcome == Outcome::Changed {
            self.directory_mut(*bucket).pages.get_mut(position)[0] = page;
            bucket.len = bucket.len.wrapping_add_signed(weight.into());
            if bucket.len > FULL_PAGE * pages {
                self.split(*bucket);
            } else if bucket.len < THIN_PAGE * pages {
                self.merge(bucket);
            }
        }
        outcome
    }

    #[cold]
    fn make_large(&mut self, bucket: &mut Bucket) {
        let mut directory = Directory { pages: Arena::new(1), len: 0 };
        directory.push(bucket.page());
        let number = self.vacant.pop().unwrap_or_else(|| self.directories.push());
        self.directories.get_mut(number)[0] = Some(directory);
        bucket.place = [number, LARGE];
        while bucket.len > FULL_PAGE * self.directory(*bucket).len {
            self.split(*bucket);
        }
    }

    /// Takes all entries out of a page.
    fn drain(&mut self, mut page: Page) -> smallvec::SmallVec<[Word; 64]> {
        let entries = smallvec::SmallVec::from_slice(self.pages.entries(page));
        page.len = 0;
        self.pages.trim(&mut page);
        entries
    }

    /// Adds a page, and shares with it the entries of the page whose turn it is.
    #[inline(never)]
    fn split(&mut self, bucket: Bucket) {
        let directory = self.directory(bucket);
        let bit = 1 << directory.len.ilog2();
        let position = directory.len - bit;
        let (mut stays, mut moves) = (Page::default(), Page::default());
        for entry in self.drain(directory.page(position)).chunks_exact(self.stride()) {
            let half = if self.hash(entry) & bit == 0 { &mut stays } else { &mut moves };
            self.pages.push(half, entry);
        }
        let directory = self.directory_mut(bucket);
        directory.pages.get_mut(position)[0] = stays;
        directory.push(moves);
    }

    /// Undoes the last split.
    #[inline(never)]
    fn merge(&mut self, bucket: &mut Bucket) {
        let directory = self.directory_mut(*bucket);
        directory.len -= 1;
        let position = directory.len - (1 << directory.len.ilog2());
        let (mut stays, last, only) =
            (directory.page(position), directory.page(directory.len), directory.len == 1);
        for entry in self.drain(last).chunks_exact(self.stride()) {
            self.pages.push(&mut stays, entry);
        }
        self.directory_mut(*bucket).pages.get_mut(position)[0] = stays;
        if only {
            self.directories.get_mut(bucket.place[0])[0] = None;
            self.vacant.push(bucket.place[0]);
            *bucket = Bucket::of(stays);
        }
    }
}
