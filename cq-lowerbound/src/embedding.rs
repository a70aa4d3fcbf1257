//! Embeds a matrix problem along a path of a query.
//!
//! One end of the path stands for the matrix's row `i`. The variables after it all copy its column
//! `j`, and for BMM the far end stands for the right matrix's column `k`. Every other variable is 0.
//! An atom with `i` and `j` holds the matrix, and the atoms at the ends hold the vectors. Any other
//! holds every value, and so rules nothing out. The path is a shortest one, so an end's atom has no
//! other variable of it. For Q_RST and Q_ST this is the paper's own reduction.

use std::fmt;

use cq_classify::classify;
use cq_syntax::{AtomId, Literal, Mark, Query, RelationId, Term, VarId};

use crate::{Instance, Problem};

/// Why a query has no reduction here.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message explains its variant")]
pub enum NoReduction {
    #[error(
        "the query is in C_lin, so it is not hard: updates and delay are constant after linear \
         preprocessing"
    )]
    Tractable,
    #[error(
        "a relation repeats, so its atoms cannot hold different data, and the lower bounds do not \
         apply"
    )]
    RepeatedRelation,
    #[error(
        "the query is well-behaved and cyclic; its hardness rests on detecting triangles or \
         hypercliques, not on a matrix problem"
    )]
    Cyclic,
    #[error(
        "comparisons and SQL clauses could reject the embedded rows; give the join alone, as a \
         rule"
    )]
    Selection,
}

/// A cell of an embedded row.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Cell {
    /// A row or column number, counted from 0.
    Index(usize),
    /// One of the query's constants, as a file would spell it.
    Constant(String),
}

/// The rows that a relation starts with.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Table {
    /// The relation.
    pub relation: RelationId,
    /// The columns that its atom picks, or else `c1`, `c2`, ...
    pub columns: Vec<String>,
    /// The rows.
    pub rows: Vec<Vec<Cell>>,
}

/// An insert of an absent row, or a delete of a present one.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Update {
    /// The relation.
    pub relation: RelationId,
    /// Whether it is an insert.
    pub insert: bool,
    /// The row.
    pub row: Vec<Cell>,
}

/// The axes: a row of the matrix, a column of it, and a column of BMM's right matrix.
pub(crate) const I: usize = 0;
const J: usize = 1;
pub(crate) const K: usize = 2;

/// A reduction from a matrix problem to the maintenance of a query.
#[derive(Clone, Debug)]
pub struct Embedding {
    query: Query,
    problem: Problem,
    /// Per variable of the path, its axis.
    pub(crate) axes: Vec<Option<usize>>,
    /// By axis, the atoms that hold `u` and `v`.
    ends: [Option<AtomId>; 2],
}

impl Embedding {
    /// OuMv along a shortest unsafe path that is not body-safe, OMv along one that is not head-safe,
    /// and otherwise BMM along a path that breaks free-connexity.
    pub fn new(query: &Query) -> Result<Self, NoReduction> {
        let verdict = classify(query);
        if verdict.unsafe_path.is_none() && verdict.free_path.is_none() {
            return Err(if verdict.is_acyclic() {
                NoReduction::Tractable
            } else {
                NoReduction::Cyclic
            });
        }
        if query.has_repeated_relation() {
            return Err(NoReduction::RepeatedRelation);
        }
        if !query.conditions().is_empty() || query.select().is_some() {
            return Err(NoReduction::Selection);
        }
        Ok(match verdict.unsafe_path {
            Some(path) if path.to.is_some() => {
                Self::along(query, Problem::OuMv, &path.variables, [Some(path.from), path.to])
            }
            Some(mut path) => {
                // The result is the product, so the path starts at the head.
                path.variables.reverse();
                Self::along(query, Problem::OMv, &path.variables, [None, Some(path.from)])
            }
            None => Self::along(
                query,
                Problem::Bmm,
                &verdict.free_path.unwrap_or_default(),
                [None, None],
            ),
        })
    }

    fn along(query: &Query, problem: Problem, path: &[VarId], ends: [Option<AtomId>; 2]) -> Self {
        let mut axes = vec![None; query.variables().len()];
        for (position, variable) in path.iter().enumerate() {
            axes[variable.index()] = Some(match position {
                0 => I,
                _ if problem == Problem::Bmm && position + 1 == path.len() => K,
                _ => J,
            });
        }
        Self { query: query.clone(), problem, axes, ends }
    }

    /// The query.
    pub fn query(&self) -> &Query {
        &self.query
    }

    /// The problem that it embeds. Its other methods expect an instance of this.
    pub fn problem(&self) -> Problem {
        self.problem
    }

    /// The same embedding with these relations static, for comparison. A vector that can no longer
    /// change keeps its value of the first round, so this solves an easier problem.
    pub fn with_static(&self, relations: &[RelationId]) -> Self {
        let mut frozen = self.clone();
        for &relation in relations {
            frozen.query.set_mark(relation, Mark::Static);
        }
        frozen
    }

    /// Whether the rounds make any updates.
    pub fn has_updates(&self) -> bool {
        self.changes(I) || self.changes(J)
    }

    fn changes(&self, axis: usize) -> bool {
        self.ends[axis].is_some_and(|atom| self.query.relation_of(atom).is_dynamic())
    }

    fn row(&self, atom: AtomId, point: [usize; 3]) -> Vec<Cell> {
        let cell = |term: &Term| match term {
            Term::Variable(variable) => {
                Cell::Index(self.axes[variable.index()].map_or(0, |axis| point[axis]))
            }
            Term::Constant(Literal::Text(text)) => Cell::Constant(text.clone()),
            Term::Constant(other) => Cell::Constant(other.to_string()),
        };
        self.query.atom(atom).terms().iter().map(cell).collect()
    }

    /// What each relation holds before the first round.
    pub fn tables(&self, instance: &Instance) -> Vec<Table> {
        let n = instance.matrix.len();
        let tables = self.query.atoms().map(|(id, atom)| {
            let has = [I, J, K].map(|axis| {
                atom.variables().any(|variable| self.axes[variable.index()] == Some(axis))
            });
            let end = [I, J].into_iter().find(|&axis| self.ends[axis] == Some(id));
            let holds = |point @ &[i, j, k]: &[usize; 3]| match (end, has) {
                (Some(axis), _) => !self.changes(axis) && entry(instance, 0, axis, point[axis]),
                (_, [true, true, _]) => instance.matrix[i][j],
                (_, [_, true, true]) => instance.rounds[k].v[j],
                _ => true,
            };
            let [is, js, ks] = has.map(|has| if has { n } else { 1 });
            let points =
                (0..is).flat_map(|i| (0..js).flat_map(move |j| (0..ks).map(move |k| [i, j, k])));
            let columns = atom.columns().map_or_else(
                || (1..=atom.terms().len()).map(|column| format!("c{column}")).collect(),
                <[String]>::to_vec,
            );
            Table {
                relation: atom.relation(),
                columns,
                rows: points.filter(holds).map(|point| self.row(id, point)).collect(),
            }
        });
        tables.collect()
    }

    /// The updates that turn the vectors of the round before into those of this one.
    pub fn updates(&self, instance: &Instance, round: usize) -> Vec<Update> {
        let ends = [I, J]
            .into_iter()
            .filter(|&axis| self.changes(axis))
            .filter_map(|axis| Some((axis, self.ends[axis]?)));
        let updates = ends.flat_map(|(axis, atom)| {
            (0..instance.matrix.len()).filter_map(move |index| {
                let was = round > 0 && entry(instance, round - 1, axis, index);
                let is = entry(instance, round, axis, index);
                (was != is).then(|| Update {
                    relation: self.query.atom(atom).relation(),
                    insert: is,
                    row: self.row(atom, [index; 3]),
                })
            })
        });
        updates.collect()
    }

    /// What [`run`](Self::run) must give: the instance's solution, unless a vector was made static.
    pub fn expected(&self, instance: &Instance) -> Vec<Vec<bool>> {
        let mut posed = instance.clone();
        for (round, first) in
            posed.rounds.iter_mut().zip(instance.rounds.first().into_iter().cycle())
        {
            if self.ends[I].is_some() && !self.changes(I) {
                round.u.clone_from(&first.u);
            }
            if self.ends[J].is_some() && !self.changes(J) {
                round.v.clone_from(&first.v);
            }
        }
        posed.solve()
    }
}

/// An entry of `u` or `v`, by its axis.
fn entry(instance: &Instance, round: usize, axis: usize, index: usize) -> bool {
    instance
        .rounds
        .get(round)
        .and_then(|round| if axis == I { round.u.as_ref() } else { Some(&round.v) })
        .is_some_and(|vector| vector[index])
}

impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Index(index) => index.fmt(f),
            Self::Constant(text) => text.fmt(f),
        }
    }
}
