//! The lists of pages that large buckets have.
//!
//! A short list is one array, so a page is a single wait for memory away from its bucket. A long list is
//! an array of full arrays, so that growing copies at most [`FAN`] words, or one word per [`FAN`] pages.

use std::hint::select_unpredictable;

use crate::pages::{Page, Pages};
use crate::prefetch;
use crate::word::Word;

/// The most pages that one array lists.
const FAN: u32 = 4096;

/// One list of pages. The default is the empty one.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Directory {
    /// Where its top array is.
    pub(crate) start: u32,
    pub(crate) len: u32,
}

impl Directory {
    /// The position of the page for a hash, under linear hashing. The pages below `len` less a power
    /// of two have been split once more than the rest.
    #[inline(always)]
    pub(crate) fn position(self, hash: u32) -> u32 {
        let mask = u32::MAX >> self.len.leading_zeros();
        select_unpredictable(hash & mask < self.len, hash & mask, hash & (mask >> 1))
    }

    /// The position of the page whose turn it is to be split.
    pub(crate) fn next_to_split(self) -> u32 {
        self.len - (1 << self.len.ilog2())
    }

    /// Its top array, which has the least room that will do.
    fn top(self) -> Page {
        let len = if self.len <= FAN { self.len } else { self.len.div_ceil(FAN) };
        let capacity = if len == 0 { 0 } else { len.next_power_of_two() };
        Page { start: self.start, capacity, len }
    }
}

/// The storage of any number of directories.
#[derive(Clone, Debug)]
pub(crate) struct Directories {
    arrays: Pages,
}

impl Directories {
    pub(crate) fn new() -> Self {
        Self { arrays: Pages::new(1) }
    }

    /// The address of the word that lists a page.
    #[inline(always)]
    fn address(&self, directory: Directory, position: u32) -> u32 {
        if directory.len <= FAN {
            return directory.start + position;
        }
        let array = self.arrays.words_at(directory.start)[(position / FAN) as usize];
        Page::from_word(array).start + position % FAN
    }

    #[inline(always)]
    pub(crate) fn prefetch(&self, directory: Directory, position: u32) {
        prefetch(self.arrays.words_at(self.address(directory, position)), 0);
    }

    #[inline(always)]
    pub(crate) fn get(&self, directory: Directory, position: u32) -> Page {
        Page::from_word(self.arrays.words_at(self.address(directory, position))[0])
    }

    #[inline(always)]
    pub(crate) fn set(&mut self, directory: Directory, position: u32, page: Page) {
        let address = self.address(directory, position);
        self.arrays.words_at_mut(address)[0] = page.to_word();
    }

    pub(crate) fn push(&mut self, directory: &mut Directory, page: Page) {
        let mut top = directory.top();
        if directory.len == FAN {
            // The top array is full, and becomes the first under a new one.
            let full = std::mem::take(&mut top);
            self.append(&mut top, full.to_word());
        }
        if directory.len < FAN {
            self.append(&mut top, Word::default());
        } else if directory.len.is_multiple_of(FAN) {
            let mut array = Page::default();
            self.arrays.resize(&mut array, None, FAN);
            self.append(&mut top, array.to_word());
        }
        *directory = Directory { start: top.start, len: directory.len + 1 };
        self.set(*directory, directory.len - 1, page);
    }

    /// Removes the last page. It undoes [`push`](Self::push), step by step.
    pub(crate) fn pop(&mut self, directory: &mut Directory) -> Page {
        let page = self.get(*directory, directory.len - 1);
        let mut top = directory.top();
        directory.len -= 1;
        if directory.len < FAN {
            self.take_last(&mut top);
        } else if directory.len.is_multiple_of(FAN) {
            let array = self.take_last(&mut top);
            self.arrays.free(Page::from_word(array), None);
        }
        if directory.len == FAN {
            top = Page::from_word(self.take_last(&mut top));
        }
        directory.start = top.start;
        page
    }

    fn append(&mut self, array: &mut Page, word: Word) {
        if array.len == array.capacity {
            self.arrays.resize(array, None, (2 * array.capacity).max(1));
        }
        self.arrays.push(array, None, &[word]);
    }

    fn take_last(&mut self, array: &mut Page) -> Word {
        array.len -= 1;
        let word = self.arrays.words(*array)[array.len as usize];
        if array.len == 0 {
            self.arrays.free(std::mem::take(array), None);
        } else if array.len.is_power_of_two() {
            self.arrays.resize(array, None, array.len);
        }
        word
    }
}
