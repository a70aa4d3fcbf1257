//! A view as a database runs it: it takes blocks from its readers, and its result stays factorised.

use cq_storage::Meter;

use crate::definition::Definition;
use crate::error::Error;
use crate::limits::{systems_too_large, view_too_large};
use crate::plan::Plan;
use crate::runtime::Runtime;

#[derive(Debug)]
pub(crate) struct Stage {
    pub(crate) definition: Definition,
    pub(crate) plan: Plan,
    pub(crate) runtime: Runtime,
    /// Whether the recorded step both added rows to its tables and removed some.
    pub(crate) went_both_ways: bool,
}

impl Stage {
    /// The bytes of its largest part, and the error that names that part.
    #[cold]
    pub(crate) fn largest(&self, meter: &Meter) -> (usize, Error) {
        match &self.runtime {
            Runtime::Tree(tree) => {
                let (node, bytes) = tree.largest();
                (bytes, view_too_large(&self.plan, node, meter))
            }
            Runtime::Expo(machine) => (machine.bytes(), systems_too_large(meter)),
        }
    }

    /// A change feed has no order, and so no first rows.
    pub(crate) fn check_feed(&self) -> Result<(), Error> {
        if self.definition.output.select.is_ordered() {
            let message = "ORDER BY and LIMIT apply to a final result, and a change feed has none; leave them out";
            return Err(Error::unsupported(message));
        }
        Ok(())
    }
}
