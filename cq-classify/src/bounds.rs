//! Conditional lower bounds.

use std::fmt;

/// What no algorithm can do for a query, unless a conjecture fails. `Display` states it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "snake_case"))]
#[non_exhaustive]
pub enum LowerBound {
    /// From a path that is not body-safe.
    NotBodySafe,
    /// From a path that is not head-safe.
    NotHeadSafe,
    /// From a free path in an acyclic query.
    NotFreeConnex,
    /// From a cyclic core.
    Cyclic,
    /// From a reduced dynamic sub-query that is not q-hierarchical.
    NotQHierarchical,
}

/// A hardness conjecture.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "lowercase"))]
#[non_exhaustive]
pub enum Conjecture {
    /// Online vector-matrix-vector multiplication needs cubic time. Implied by OMv.
    OuMv,
    /// Online matrix-vector multiplication needs cubic time.
    OMv,
    /// Boolean matrices cannot be multiplied in quadratic time.
    Bmm,
    /// Triangles and hypercliques cannot be detected in linear time.
    Hyperclique,
}

impl LowerBound {
    /// The conjecture that the bound rests on.
    pub fn conjecture(self) -> Conjecture {
        match self {
            Self::NotBodySafe => Conjecture::OuMv,
            Self::NotHeadSafe | Self::NotQHierarchical => Conjecture::OMv,
            Self::NotFreeConnex => Conjecture::Bmm,
            Self::Cyclic => Conjecture::Hyperclique,
        }
    }
}

impl fmt::Display for LowerBound {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let impossible = match self {
            Self::NotBodySafe | Self::NotHeadSafe => {
                "O(N^(1/2-e)) update time and delay after O(N^(3/2-e)) preprocessing, for any e > 0"
            }
            Self::NotFreeConnex | Self::Cyclic => "constant delay after linear preprocessing",
            Self::NotQHierarchical => {
                "O(N^(1/2-e)) update time and delay, for any e > 0, whatever the preprocessing"
            }
        };
        write!(
            f,
            "no algorithm has {impossible}, unless the {} conjecture fails",
            self.conjecture()
        )
    }
}

impl fmt::Display for Conjecture {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::OuMv => "OuMv",
            Self::OMv => "OMv",
            Self::Bmm => "BMM",
            Self::Hyperclique => "triangle or hyperclique detection",
        })
    }
}
