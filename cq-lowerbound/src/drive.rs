//! Solves an instance with an engine, and decodes its answers.

use std::ops::ControlFlow;

use cq_syntax::Query;

use crate::embedding::{I, K};
use crate::{Embedding, Instance, Problem, Table, Update};

/// Anything that maintains a query's result.
pub trait Engine {
    /// What can go wrong.
    type Error;

    /// Preprocesses. There is one table per relation.
    fn load(&mut self, query: &Query, tables: &[Table]) -> Result<(), Self::Error>;

    /// Applies one update.
    fn update(&mut self, update: &Update) -> Result<(), Self::Error>;

    /// Gives `visit` each result row, in the order of the head, until it breaks.
    fn enumerate(
        &mut self,
        visit: &mut dyn FnMut(&[usize]) -> ControlFlow<()>,
    ) -> Result<(), Self::Error>;
}

impl Embedding {
    /// Has the engine solve an instance. A right engine gives [`expected`](Self::expected).
    pub fn run<E: Engine>(
        &self,
        instance: &Instance,
        engine: &mut E,
    ) -> Result<Vec<Vec<bool>>, E::Error> {
        let n = instance.matrix.len();
        let index = |row: &[usize], axis: usize| {
            let column = self
                .query()
                .head()
                .iter()
                .position(|variable| self.axes[variable.index()] == Some(axis))?;
            row.get(column).copied().filter(|&index| index < n)
        };
        let mut answers = vec![vec![false; if self.problem() == Problem::OuMv { 1 } else { n }]; n];
        engine.load(self.query(), &self.tables(instance))?;
        // A product of matrices is read off in one enumeration.
        let rounds = if self.problem() == Problem::Bmm { n.min(1) } else { n };
        for round in 0..rounds {
            for update in self.updates(instance, round) {
                engine.update(&update)?;
            }
            engine.enumerate(&mut |row| {
                if self.problem() == Problem::OuMv {
                    answers[round][0] = true;
                    return ControlFlow::Break(());
                }
                if let Some(i) = index(row, I) {
                    answers[index(row, K).unwrap_or(round)][i] = true;
                }
                ControlFlow::Continue(())
            })?;
        }
        Ok(answers)
    }
}
