//! What a row carries besides its existence: sums and extrema.
//!
//! Sums add across the rows of a view and multiply across a join, each lane by itself. A row of an
//! atom has its factor of a product in that product's lane and 1 in every other, so lane 0, where
//! all have 1, counts derivations. An extremum comes from one atom, and joins just pass it on.

use cq_number::Sum;
use smallvec::SmallVec;

use crate::extreme::Extreme;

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

/// The sums and extrema of some derivations.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Annotation {
    /// One per lane.
    pub sums: SmallVec<[Sum; 4]>,
    /// One per lane; `None` if there is no candidate.
    pub extrema: Vec<Option<Extreme>>,
}

/// An annotation that is stored elsewhere. The default has no lanes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Lanes<'a> {
    /// One per lane.
    pub sums: &'a [Sum],
    /// One per lane, or none if there is no candidate in any.
    pub extrema: &'a [Option<Extreme>],
}

impl Annotation {
    /// The unit of the product.
    #[inline]
    pub fn one(measures: Measures) -> Self {
        Self::filled(&Sum::ONE, measures)
    }

    /// The annotation of no derivation.
    pub fn zero(measures: Measures) -> Self {
        Self::filled(&Sum::ZERO, measures)
    }

    #[inline(always)]
    fn filled(sum: &Sum, measures: Measures) -> Self {
        let mut annotation = Self::default();
        (0..measures.sums).for_each(|_| annotation.sums.push(sum.clone()));
        (0..measures.extrema).for_each(|_| annotation.extrema.push(None));
        annotation
    }

    /// What a free node passes up: only how many result tuples its row leads to.
    pub(crate) fn count(count: Sum) -> Self {
        Self { sums: [count].into_iter().collect(), extrema: Vec::new() }
    }

    /// It, borrowed.
    #[inline]
    pub fn lanes(&self) -> Lanes<'_> {
        Lanes { sums: &self.sums, extrema: &self.extrema }
    }

    /// Becomes a copy of an annotation with as many lanes.
    #[inline]
    pub(crate) fn assign(&mut self, other: Lanes<'_>) {
        self.sums.clone_from_slice(other.sums);
        self.extrema.fill(None);
        self.keep_best(other.extrema);
    }

    #[inline]
    pub(crate) fn multiply(&mut self, other: Lanes<'_>) {
        for (own, other) in self.sums.iter_mut().zip(other.sums) {
            own.multiply(other);
        }
        self.keep_best(other.extrema);
    }

    pub(crate) fn add(&mut self, other: Lanes<'_>) {
        for (own, other) in self.sums.iter_mut().zip(other.sums) {
            own.add(other);
        }
        self.keep_best(other.extrema);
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

/// A product that is being multiplied out. Most have one factor, which is then not even copied.
pub(crate) struct Product<'a> {
    factors: Factors<'a>,
    /// It has all lanes, and holds the product of several factors.
    scratch: &'a mut Annotation,
}

#[derive(Clone, Copy)]
enum Factors<'a> {
    None,
    One(Lanes<'a>),
    InScratch,
}

impl<'a> Product<'a> {
    #[inline(always)]
    pub(crate) fn new(scratch: &'a mut Annotation) -> Self {
        Self { factors: Factors::None, scratch }
    }

    #[inline(always)]
    pub(crate) fn multiply(&mut self, factor: Lanes<'a>) {
        match self.factors {
            Factors::None => self.factors = Factors::One(factor),
            _ => self.in_scratch().multiply(factor),
        }
    }

    /// Takes in a factor that has this count in every lane.
    #[inline(always)]
    pub(crate) fn repeat(&mut self, count: &Sum) {
        if count.small() != Some((1, 0)) {
            self.in_scratch().sums.iter_mut().for_each(|sum| sum.multiply(count));
        }
    }

    /// Takes in a factor that has nothing but this candidate.
    pub(crate) fn offer(&mut self, lane: usize, candidate: &Extreme) {
        let best = &mut self.in_scratch().extrema[lane];
        if best.as_ref().is_none_or(|best| candidate < best) {
            *best = Some(candidate.clone());
        }
    }

    /// Makes the scratch hold the product so far.
    #[inline(never)]
    pub(crate) fn in_scratch(&mut self) -> &mut Annotation {
        match std::mem::replace(&mut self.factors, Factors::InScratch) {
            Factors::None => {
                self.scratch.sums.fill(Sum::ONE);
                self.scratch.extrema.fill(None);
            }
            Factors::One(factor) => self.scratch.assign(factor),
            Factors::InScratch => {}
        }
        self.scratch
    }

    #[inline(always)]
    pub(crate) fn finish(mut self) -> Lanes<'a> {
        if let Factors::One(factor) = self.factors {
            return factor;
        }
        self.in_scratch();
        self.scratch.lanes()
    }
}

/// Many annotations of one shape, stored flat.
#[derive(Clone, Debug, Default)]
pub struct Annotations {
    sum_lanes: usize,
    extremum_lanes: usize,
    sums: Vec<Sum>,
    extrema: Vec<Option<Extreme>>,
}

impl Annotations {
    /// None yet, with this many lanes each.
    pub fn new(sum_lanes: usize, extremum_lanes: usize) -> Self {
        Self { sum_lanes, extremum_lanes, ..Self::default() }
    }

    /// Makes sure that there are this many. New ones are zero.
    #[inline]
    pub fn reach(&mut self, len: usize) {
        if self.sums.len() < len * self.sum_lanes {
            self.sums.resize(len * self.sum_lanes, Sum::ZERO);
            self.extrema.resize(len * self.extremum_lanes, None);
        }
    }

    /// Adds one at the end.
    #[inline(always)]
    pub fn push(&mut self, lanes: Lanes<'_>) {
        self.sums.extend_from_slice(lanes.sums);
        for lane in 0..self.extremum_lanes {
            self.extrema.push(lanes.extrema.get(lane).cloned().flatten());
        }
    }

    /// Removes all, and keeps the memory.
    pub fn clear(&mut self) {
        self.sums.clear();
        self.extrema.clear();
    }

    /// One of them.
    #[inline(always)]
    pub fn get(&self, index: usize) -> Lanes<'_> {
        Lanes {
            sums: &self.sums[index * self.sum_lanes..][..self.sum_lanes],
            extrema: &self.extrema[index * self.extremum_lanes..][..self.extremum_lanes],
        }
    }

    /// The sums of one, to change.
    #[inline]
    pub fn sums_mut(&mut self, index: usize) -> &mut [Sum] {
        &mut self.sums[index * self.sum_lanes..][..self.sum_lanes]
    }

    /// Puts numbers into one lane, each for the annotation at its position. `term` gives the mantissa and the scale of each.
    #[inline(always)]
    pub fn set_lane(
        &mut self,
        lane: usize,
        positions: &[u32],
        mut term: impl FnMut(usize) -> (i64, u8),
    ) {
        let (all, stride) = (&mut self.sums[..], self.sum_lanes);
        for (number, &position) in positions.iter().enumerate() {
            let (mantissa, scale) = term(number);
            all[position as usize * stride + lane].set(mantissa, scale);
        }
    }

    /// The extrema of one, to change.
    #[inline]
    pub fn extrema_mut(&mut self, index: usize) -> &mut [Option<Extreme>] {
        &mut self.extrema[index * self.extremum_lanes..][..self.extremum_lanes]
    }

    pub(crate) fn shrink_to_fit(&mut self) {
        self.sums.shrink_to_fit();
        self.extrema.shrink_to_fit();
    }

    /// The memory that they take.
    pub fn bytes(&self) -> usize {
        size_of_val(&self.sums[..]) + size_of_val(&self.extrema[..])
    }
}
