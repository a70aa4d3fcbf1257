//! What a row carries besides its existence: sums and extrema.
//!
//! Sums add across the rows of a view and multiply across a join, each lane by itself. A row of an
//! atom has its factor of a product in that product's lane and 1 in every other, so lane 0, where
//! all have 1, counts derivations. An extremum comes from one atom, and joins just pass it on.

use std::cmp::Reverse;

use cq_value::internal::Ordered;
use cq_value::{Decimal, Value};
use smallvec::SmallVec;

/// What a tree keeps beyond existence. The default is nothing, which costs nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Measures {
    /// The lanes of sums.
    pub sums: usize,
    /// The lanes of extrema. With any, there is a lane of sums too.
    pub extrema: usize,
    /// Whether the count takes a result tuple once per derivation.
    pub duplicates: bool,
    /// Whether the count is maintained.
    pub counted: bool,
}

impl Measures {
    #[inline]
    pub(crate) fn is_plain(self) -> bool {
        self.sums == 0 && !self.counted
    }
}

/// A candidate for `MIN` or `MAX`. In both cases the least is the best.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Extreme {
    /// For `MIN`.
    Min(Ordered),
    /// For `MAX`.
    Max(Reverse<Ordered>),
}

impl Extreme {
    /// The candidate itself.
    pub fn value(&self) -> &Value {
        let (Self::Min(ordered) | Self::Max(Reverse(ordered))) = self;
        &ordered.value
    }
}

/// The sums and extrema of some derivations.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Annotation {
    /// One per lane.
    pub sums: SmallVec<[Decimal; 4]>,
    /// One per lane; `None` if there is no candidate.
    pub extrema: Vec<Option<Extreme>>,
}

impl Annotation {
    /// The unit of the product.
    #[inline]
    pub fn one(measures: Measures) -> Self {
        Self {
            sums: (0..measures.sums).map(|_| Decimal::ONE).collect(),
            extrema: vec![None; measures.extrema],
        }
    }

    /// The annotation of no derivation.
    pub fn zero(measures: Measures) -> Self {
        Self {
            sums: (0..measures.sums).map(|_| Decimal::ZERO).collect(),
            extrema: vec![None; measures.extrema],
        }
    }

    /// What a free node passes up: only how many result tuples its row leads to.
    pub(crate) fn count(count: Decimal) -> Self {
        Self { sums: [count].into_iter().collect(), extrema: Vec::new() }
    }

    #[inline]
    pub(crate) fn multiply(&mut self, sums: &[Decimal], extrema: &[Option<Extreme>]) {
        self.sums.iter_mut().zip(sums).for_each(|(own, other)| *own = &*own * other);
        self.keep_best(extrema);
    }

    pub(crate) fn add(&mut self, other: &Self) {
        self.sums.iter_mut().zip(&other.sums).for_each(|(own, other)| *own = &*own + other);
        self.keep_best(&other.extrema);
    }

    #[inline]
    fn keep_best(&mut self, extrema: &[Option<Extreme>]) {
        for (own, other) in self.extrema.iter_mut().zip(extrema) {
            if other.is_some() && (own.is_none() || other < own) {
                own.clone_from(other);
            }
        }
    }
}

/// Many annotations of one shape, stored flat.
#[derive(Clone, Debug, Default)]
pub(crate) struct Annotations {
    lanes: (usize, usize),
    sums: Vec<Decimal>,
    extrema: Vec<Option<Extreme>>,
}

impl Annotations {
    pub(crate) fn push(&mut self, annotation: Annotation) {
        self.lanes = (annotation.sums.len(), annotation.extrema.len());
        self.sums.extend(annotation.sums);
        self.extrema.extend(annotation.extrema);
    }

    #[inline]
    pub(crate) fn get(&self, index: usize) -> (&[Decimal], &[Option<Extreme>]) {
        let (sums, extrema) = self.lanes;
        (&self.sums[index * sums..][..sums], &self.extrema[index * extrema..][..extrema])
    }

    pub(crate) fn bytes(&self) -> usize {
        size_of_val(&self.sums[..]) + size_of_val(&self.extrema[..])
    }
}
