//! Boolean matrix problems, and their direct solution.

use std::fmt;

use fastrand::Rng;

/// A problem on an n-by-n Boolean matrix M. It prints in lower case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Problem {
    /// For each of n pairs of vectors in turn, find uMv.
    OuMv,
    /// For each of n vectors in turn, find Mv.
    OMv,
    /// Multiply M by another matrix, whose columns are the vectors and are all known at the start.
    Bmm,
}

/// An instance of a [`Problem`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Instance {
    pub(crate) problem: Problem,
    pub(crate) matrix: Vec<Vec<bool>>,
    pub(crate) rounds: Vec<Round>,
}

/// The vectors of one round.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Round {
    /// For OuMv only.
    pub u: Option<Vec<bool>>,
    /// For BMM, a column of the right matrix.
    pub v: Vec<bool>,
}

/// The columns of the matrix fall into this many classes.
const CLASSES: usize = 4;

impl Instance {
    /// A seeded instance whose answers are about half true.
    ///
    /// With independent entries, a matrix dense enough to be hard makes every answer true. So each
    /// row is zero on a random half of the column classes, each `v` lies within one class, and `u`
    /// keeps to the rows that miss `v`, save for one that hits it in half of the rounds.
    pub fn random(problem: Problem, n: usize, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let classes: Vec<usize> = (0..n).map(|_| rng.usize(..CLASSES)).collect();
        let matrix: Vec<Vec<bool>> = (0..n)
            .map(|_| {
                let open: [bool; CLASSES] = std::array::from_fn(|_| rng.bool());
                classes.iter().map(|&class| open[class] && rng.u8(..4) > 0).collect()
            })
            .collect();
        let rounds = (0..n)
            .map(|_| {
                let chosen = classes[rng.usize(..n)];
                let v: Vec<bool> =
                    classes.iter().map(|&class| class == chosen && rng.u8(..4) > 0).collect();
                let u = (problem == Problem::OuMv).then(|| {
                    let hits = times(&matrix, &v);
                    let mut u: Vec<bool> = hits.iter().map(|&hit| !hit && rng.bool()).collect();
                    if let Some(row) =
                        rng.choice((0..n).filter(|&row| hits[row]).collect::<Vec<_>>())
                    {
                        u[row] = rng.bool();
                    }
                    u
                });
                Round { u, v }
            })
            .collect();
        Self { problem, matrix, rounds }
    }

    /// Its problem.
    pub fn problem(&self) -> Problem {
        self.problem
    }

    /// The rows of M.
    pub fn matrix(&self) -> &[Vec<bool>] {
        &self.matrix
    }

    /// The rounds.
    pub fn rounds(&self) -> &[Round] {
        &self.rounds
    }

    /// The answer to each round, by the definition: the vector Mv, or for OuMv its one entry uMv.
    pub fn solve(&self) -> Vec<Vec<bool>> {
        let answer = |Round { u, v }: &Round| {
            let product = times(&self.matrix, v);
            u.as_ref().map_or_else(|| product.clone(), |u| times(std::slice::from_ref(u), &product))
        };
        self.rounds.iter().map(answer).collect()
    }
}

fn times(matrix: &[Vec<bool>], vector: &[bool]) -> Vec<bool> {
    matrix.iter().map(|row| row.iter().zip(vector).any(|(&a, &b)| a && b)).collect()
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}
