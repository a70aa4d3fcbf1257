//! A vector of fixed-width records that never moves more than one chunk.

use crate::{prefetch, steps};

/// Records per chunk.
const CHUNK: usize = 16384;
/// Records made ready at a time. It divides [`CHUNK`].
const STRETCH: usize = 32;

/// Records of `stride` items each, addressed by `u32`.
#[derive(Clone, Debug)]
pub struct Arena<T> {
    /// The first chunk grows by doubling, so that small tables are small. The rest are made whole.
    chunks: Vec<Vec<T>>,
    stride: usize,
    len: u32,
    /// How many records the chunks hold, used or not.
    ready: u32,
}

impl<T: Clone + Default> Arena<T> {
    /// An empty arena.
    pub fn new(stride: usize) -> Self {
        Self { chunks: vec![Vec::new()], stride, len: 0, ready: 0 }
    }

    /// The number of records.
    #[inline]
    pub fn records(&self) -> u32 {
        self.len
    }

    /// Adds a record of default items.
    #[inline(always)]
    pub fn push(&mut self) -> u32 {
        // The last chunk is filled in stretches, so that most pushes only count.
        if self.len == self.ready {
            self.grow();
        }
        self.len += 1;
        self.len - 1
    }

    #[cold]
    fn grow(&mut self) {
        let (chunk, offset) = self.locate(self.len);
        if chunk == self.chunks.len() {
            if chunk == self.chunks.capacity() {
                steps::moved(chunk);
            }
            self.chunks.push(Vec::with_capacity(CHUNK * self.stride));
        } else if offset + STRETCH * self.stride > self.chunks[chunk].capacity() {
            steps::moved(self.len as usize);
        }
        self.chunks[chunk].resize(offset + STRETCH * self.stride, T::default());
        self.ready = self
            .ready
            .checked_add(STRETCH as u32)
            .expect("the memory limit keeps ids within 32 bits");
    }

    #[inline(always)]
    fn locate(&self, record: u32) -> (usize, usize) {
        (record as usize / CHUNK, record as usize % CHUNK * self.stride)
    }

    /// One record.
    #[inline(always)]
    pub fn get(&self, record: u32) -> &[T] {
        let (chunk, offset) = self.locate(record);
        &self.chunks[chunk][offset..offset + self.stride]
    }

    /// One record, to change.
    #[inline(always)]
    pub fn get_mut(&mut self, record: u32) -> &mut [T] {
        let (chunk, offset) = self.locate(record);
        &mut self.chunks[chunk][offset..offset + self.stride]
    }

    /// Starts to load both ends of a record.
    #[inline(always)]
    pub fn prefetch(&self, record: u32) {
        let (chunk, offset) = self.locate(record);
        if let Some(chunk) = self.chunks.get(chunk) {
            prefetch(chunk, offset);
            prefetch(chunk, offset + self.stride.saturating_sub(1));
        }
    }
}
