//! What all tables and stages share, and how threads share it.

use cq_plan::{Error, Settings};
use cq_storage::{Dictionary, Meter, SharedDictionary, steps};
use cq_threads::Threads;

use crate::update::share::MOST_SHARDS;

#[derive(Debug)]
pub(crate) struct Resources {
    pub(crate) dictionary: Dictionary,
    /// It counts all but the dictionary.
    pub(crate) meter: Meter,
    pub(crate) threads: Threads,
}

/// The resources, as one thread has them while others may be at work.
pub(crate) struct Worker<'a, 'd> {
    pub(crate) dictionary: &'a SharedDictionary<'d>,
    pub(crate) meter: &'a mut Meter,
}

pub(crate) fn threads_of(settings: &Settings) -> Threads {
    settings.workers.map_or_else(Threads::all, Threads::new)
}

impl Resources {
    #[inline]
    pub(crate) fn memory_used(&self) -> usize {
        self.meter.used() + self.dictionary.bytes()
    }

    pub(crate) fn most_shards(&self) -> usize {
        self.threads.count().min(MOST_SHARDS)
    }

    /// Does some work on the calling thread.
    #[inline(always)]
    pub(crate) fn alone<T>(&mut self, work: impl FnOnce(&mut Worker<'_, '_>) -> T) -> T {
        let dictionary = &SharedDictionary::new(&mut self.dictionary);
        work(&mut Worker { dictionary, meter: &mut self.meter })
    }

    /// Does the work for each item, on as many threads as that many rows in all are worth. The error is that of the
    /// first item that fails. The work on later ones may or may not have been done.
    #[inline(always)]
    pub(crate) fn spread<T: Send>(
        &mut self,
        rows: usize,
        items: impl IntoIterator<Item = T>,
        work: impl Fn(T, &mut Worker<'_, '_>) -> Result<(), Error> + Sync,
    ) -> Result<(), Error> {
        if self.threads.for_rows(rows) == Threads::ONE {
            let dictionary = &SharedDictionary::new(&mut self.dictionary);
            let worker = &mut Worker { dictionary, meter: &mut self.meter };
            for item in items {
                work(item, worker)?;
            }
            return Ok(());
        }
        self.on_all_threads(items, work).map(drop)
    }

    /// The same, and returns what it makes of each.
    pub(crate) fn map<T: Send, R: Send>(
        &mut self,
        rows: usize,
        items: impl IntoIterator<Item = T>,
        work: impl Fn(T, &mut Worker<'_, '_>) -> Result<R, Error> + Sync,
    ) -> Result<Vec<R>, Error> {
        if self.threads.for_rows(rows) == Threads::ONE {
            return self.alone(|worker| items.into_iter().map(|item| work(item, worker)).collect());
        }
        self.on_all_threads(items, work)
    }

    #[inline(never)]
    fn on_all_threads<T: Send, R: Send>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        work: impl Fn(T, &mut Worker<'_, '_>) -> Result<R, Error> + Sync,
    ) -> Result<Vec<R>, Error> {
        let dictionary = &SharedDictionary::new(&mut self.dictionary);
        let forked = self.meter.fork();
        let work = |item: T| {
            let mut meter = forked.clone();
            let (outcome, ticks) =
                steps::uncounted(|| work(item, &mut Worker { dictionary, meter: &mut meter }));
            (outcome, meter, ticks)
        };
        let done = self.threads.map_and_watch(items, work, || _ = forked.stop.is_due());
        let mut outcomes = Vec::with_capacity(done.len());
        for (outcome, meter, ticks) in done {
            steps::add(ticks);
            self.meter.join(meter);
            outcomes.push(outcome);
        }
        outcomes.into_iter().collect()
    }
}
