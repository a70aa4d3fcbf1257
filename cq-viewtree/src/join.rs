//! The join step: a changed row meets the other inputs of its parent's worst-case optimal join.

use std::ops::ControlFlow;

use cq_storage::{Key, RowId, Word};

use crate::Annotation;
use crate::node::{JoinSource, Kind, Role};
use crate::payload::{Payload, local};
use crate::update::Updater;

impl Updater<'_> {
    #[inline(never)]
    pub(crate) fn join<P: Payload>(
        &mut self,
        id: usize,
        row: RowId,
        source: usize,
        input: usize,
        before: Option<&P>,
        after: Option<&P>,
    ) {
        // A join cut short has left the tree above it wrong. The caller will rebuild from the atoms.
        if self.meter.exceeded()
            || before.is_some() && after.is_some() && self.nodes[id].role != Role::Local
        {
            return;
        }
        let (parent, key) =
            (id + self.nodes[id].up, Key::from_slice(self.nodes[id].table.key(row)));
        self.with_join(parent, source, |updater, state| {
            if before.is_none() {
                state.join.insert(input, &key, row.0, updater.meter);
            }
            updater.multiply_out(parent, source, state, input, &key, [before, after]);
            if after.is_none() {
                state.join.remove(input, &key, updater.meter);
            }
        });
    }

    /// Lends out a node's join. Nothing above the node can need it meanwhile.
    pub(crate) fn with_join(
        &mut self,
        id: usize,
        source: usize,
        work: impl FnOnce(&mut Self, &mut JoinSource),
    ) {
        let Kind::Join(slot) = &mut self.nodes[id].sources[source].kind else { return };
        let Some(mut state) = slot.take() else { return };
        work(self, &mut state);
        self.nodes[id].sources[source].kind = Kind::Join(Some(state));
    }

    /// Replaces an input row's old value by its new one in everything that the row joins to.
    pub(crate) fn multiply_out<P: Payload>(
        &mut self,
        id: usize,
        source: usize,
        state: &JoinSource,
        input: usize,
        key: &[Word],
        values: [Option<&P>; 2],
    ) {
        let width = self.nodes[id].columns.len();
        let _ = state.join.matches(input, key, &mut |binding, handles| {
            let [old, new] = values.map(|value| {
                value.map(|own| {
                    P::make(|| self.product(id, state, input, own.annotation(), handles))
                })
            });
            let row = self.find_or_create::<P>(id, &binding[..width]);
            self.adjust(id, row, source, old.as_ref(), new.as_ref());
            if self.meter.exceeded() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
    }

    fn product(
        &self,
        id: usize,
        state: &JoinSource,
        input: usize,
        own: Option<&Annotation>,
        handles: &[u32],
    ) -> Annotation {
        let mut product = Annotation::one(self.measures);
        for (index, child) in state
            .inputs
            .iter()
            .map(|down| id - down)
            .enumerate()
            .filter(|(_, child)| self.nodes[*child].role == Role::Local)
        {
            match (&self.nodes[child].frozen, own.filter(|_| index == input)) {
                (_, Some(own)) => product.multiply(&own.sums, &own.extrema),
                (Some(frozen), None) => {
                    let (sums, extrema) = frozen.total(handles[index]);
                    product.multiply(sums, extrema);
                }
                (None, None) => {
                    let other = local(self.nodes, child, RowId(handles[index]), self.measures);
                    product.multiply(&other.sums, &other.extrema);
                }
            }
        }
        product
    }
}
