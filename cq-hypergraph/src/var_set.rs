//! Sets of variables.

use std::fmt;
use std::ops::{BitAnd, BitOr, BitOrAssign, Sub};

use cq_syntax::VarId;
use smallvec::SmallVec;

/// A set of variables, with `&a | &b`, `&a & &b` and `&a - &b`.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct VarSet {
    /// The last word is never zero, so equal sets are equal vectors.
    words: SmallVec<[u64; 2]>,
}

impl VarSet {
    /// Adds a variable.
    pub fn insert(&mut self, variable: VarId) {
        let word = variable.index() / 64;
        if word >= self.words.len() {
            self.words.resize(word + 1, 0);
        }
        self.words[word] |= 1 << (variable.index() % 64);
    }

    /// Whether it has this variable.
    pub fn contains(&self, variable: VarId) -> bool {
        self.word(variable.index() / 64) >> (variable.index() % 64) & 1 == 1
    }

    /// The number of variables.
    pub fn len(&self) -> usize {
        self.words.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// Whether it has no variable.
    pub fn is_empty(&self) -> bool {
        self.words.is_empty()
    }

    /// Whether `other` has all its variables.
    pub fn is_subset(&self, other: &Self) -> bool {
        self.words.len() <= other.words.len()
            && self.words.iter().zip(&other.words).all(|(a, b)| a & !b == 0)
    }

    /// Whether the two share a variable.
    pub fn intersects(&self, other: &Self) -> bool {
        self.words.iter().zip(&other.words).any(|(a, b)| a & b != 0)
    }

    /// The variables, in increasing order.
    pub fn iter(&self) -> impl Iterator<Item = VarId> {
        self.words.iter().enumerate().flat_map(|(index, &word)| {
            let mut rest = word;
            std::iter::from_fn(move || {
                let bit = (rest != 0).then(|| rest.trailing_zeros() as usize)?;
                rest &= rest - 1;
                Some(VarId::new(index * 64 + bit))
            })
        })
    }

    fn word(&self, index: usize) -> u64 {
        self.words.get(index).copied().unwrap_or(0)
    }

    fn combine(&self, other: &Self, op: impl Fn(u64, u64) -> u64) -> Self {
        let word = |index: usize| op(self.word(index), other.word(index));
        let len = (0..self.words.len().max(other.words.len()))
            .rfind(|&index| word(index) != 0)
            .map_or(0, |last| last + 1);
        Self { words: (0..len).map(word).collect() }
    }
}

impl BitOr for &VarSet {
    type Output = VarSet;
    fn bitor(self, other: Self) -> VarSet {
        self.combine(other, |a, b| a | b)
    }
}

impl BitAnd for &VarSet {
    type Output = VarSet;
    fn bitand(self, other: Self) -> VarSet {
        self.combine(other, |a, b| a & b)
    }
}

impl Sub for &VarSet {
    type Output = VarSet;
    fn sub(self, other: Self) -> VarSet {
        self.combine(other, |a, b| a & !b)
    }
}

impl BitOrAssign<&Self> for VarSet {
    fn bitor_assign(&mut self, other: &Self) {
        if self.words.len() < other.words.len() {
            self.words.resize(other.words.len(), 0);
        }
        for (a, b) in self.words.iter_mut().zip(&other.words) {
            *a |= b;
        }
    }
}

impl FromIterator<VarId> for VarSet {
    fn from_iter<I: IntoIterator<Item = VarId>>(variables: I) -> Self {
        let mut set = Self::default();
        for variable in variables {
            set.insert(variable);
        }
        set
    }
}

impl<'a> FromIterator<&'a Self> for VarSet {
    /// The union.
    fn from_iter<I: IntoIterator<Item = &'a Self>>(sets: I) -> Self {
        let mut union = Self::default();
        for set in sets {
            union |= set;
        }
        union
    }
}

impl From<VarId> for VarSet {
    fn from(variable: VarId) -> Self {
        [variable].into_iter().collect()
    }
}

impl fmt::Debug for VarSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter().map(VarId::index)).finish()
    }
}
