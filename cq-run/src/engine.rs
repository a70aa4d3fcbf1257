//! What the loop needs of one database, or of the first of many workers.

use cq_engine::{Batch, Database};

use crate::error::Error;
use crate::sink::Sink;

/// Whether a step is taken. A refused one has changed nothing.
pub(crate) type Acceptance = Result<(), cq_engine::Error>;

pub(crate) trait Engine {
    /// Applies a step, whose changes reach the sink now or later.
    fn apply(&mut self, step: u64, batch: &Batch, sink: &mut dyn Sink)
    -> Result<Acceptance, Error>;
    /// Puts another database in its own one's place, as a step.
    fn reload(&mut self, step: u64, database: Database, sink: &mut dyn Sink) -> Result<(), Error>;
    /// Its database, unless that is spread over workers.
    fn database(&self) -> Option<&Database>;
    /// Checks each update by itself.
    fn validate(&mut self, batch: &Batch) -> Acceptance;
    /// Finds whether `apply` would refuse a step whose updates are each valid.
    fn attempt(&mut self, batch: &Batch, sink: &dyn Sink) -> Acceptance;
    /// Gives the sink all that the steps so far have led to, step 0 included.
    fn catch_up(&mut self, sink: &mut dyn Sink) -> Result<(), Error>;
    /// Gives the sink what is due when the source has ended.
    fn finish(&mut self, sink: &mut dyn Sink) -> Result<(), Error>;
    /// The deletes that surely found no row. Several workers know them only after `finish`.
    fn missed_deletes(&mut self) -> u64;
}
