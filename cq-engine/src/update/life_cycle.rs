//! The one life cycle of all that has state: it is changed, and then committed or rolled back.
//!
//! A load is a first step, which brings all rows and is always committed. A view tree keeps no log of its own. It is
//! rolled back by the inverse of the changes that it has taken, once its journal has been dropped.

use crate::update::resources::Resources;

pub(crate) trait LifeCycle {
    /// Drops what was kept only so that the current step could be listed or undone.
    fn commit(&mut self, resources: &mut Resources);

    /// Takes back what the current step has done to it.
    fn roll_back(&mut self, resources: &mut Resources);
}
