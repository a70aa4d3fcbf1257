//! Adds up the deletes that found no row, over the workers that each saw some of them.

use cq_engine::Misses;
use serde::{Deserialize, Serialize};

use crate::router::Router;

/// What one worker has counted for one atom, with how many workers get each delete.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct MissReport {
    table: usize,
    atom: usize,
    row_copies: u64,
    key_copies: u64,
    rows: u64,
    by_key: u64,
    found_keys: u64,
    is_partial: bool,
}

impl Router {
    /// `misses` has an entry for each table of the shard, or none before its first step.
    pub(crate) fn reports(&self, misses: &[Misses]) -> Vec<MissReport> {
        let mut reports = Vec::new();
        for (table, routes) in self.routes.iter().enumerate() {
            for route in routes {
                let own = misses.get(route.atom.index()).copied().unwrap_or_default();
                reports.push(MissReport {
                    table,
                    atom: route.atom.index(),
                    row_copies: route.row_copies(self.peers) as u64,
                    key_copies: route.key_copies(self.peers) as u64,
                    rows: own.rows,
                    by_key: own.by_key,
                    found_keys: own.by_key - own.keys,
                    is_partial: own.is_partial,
                });
            }
        }
        reports
    }
}

/// The deletes that surely found no row, given each view's reports. Several atoms may miss the same
/// delete, so each table counts with its highest.
pub fn missed_deletes(views: &mut [Vec<MissReport>]) -> u64 {
    let mut per_table: Vec<u64> = Vec::new();
    for reports in views {
        reports.sort();
        for atom in reports.chunk_by(|one, other| one.atom == other.atom) {
            let sum = |count: fn(&MissReport) -> u64| atom.iter().map(count).sum::<u64>();
            let MissReport { table, row_copies, key_copies, .. } = atom[0];
            let by_key = sum(|own| own.by_key) / key_copies;
            let whole = Misses {
                rows: sum(|own| own.rows) / row_copies,
                by_key,
                keys: by_key.saturating_sub(sum(|own| own.found_keys) / row_copies),
                is_partial: atom.iter().any(|own| own.is_partial),
            };
            per_table.resize(per_table.len().max(table + 1), 0);
            per_table[table] = per_table[table].max(whole.certain());
        }
    }
    per_table.iter().sum()
}
