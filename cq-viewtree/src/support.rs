//! Counts the supports of a row in a 32-bit field, however many there are.

use ahash::HashMap;
use cq_storage::RowId;
use cq_vo::NodeId;

/// One source of one row.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Support {
    pub(crate) node: NodeId,
    pub(crate) row: RowId,
    pub(crate) source: usize,
}

/// The supports that full fields cannot hold. Only a join, or copies of one row, give so many.
#[derive(Clone, Debug, Default)]
pub(crate) struct Excess(HashMap<Support, u128>);

impl Excess {
    #[inline(always)]
    pub(crate) fn add(&mut self, field: &mut u32, copies: u64, support: Support) {
        match u32::try_from(u64::from(*field) + copies) {
            Ok(sum) if sum < u32::MAX => *field = sum,
            _ => self.change_widely(field, copies.into(), support),
        }
    }

    /// There must be so many supports to take.
    #[inline(always)]
    pub(crate) fn take(&mut self, field: &mut u32, copies: u64, support: Support) {
        if *field == u32::MAX {
            self.change_widely(field, -i128::from(copies), support);
        } else {
            *field -= copies as u32;
        }
    }

    #[cold]
    fn change_widely(&mut self, field: &mut u32, change: i128, support: Support) {
        let before = u128::from(*field) + self.0.remove(&support).unwrap_or(0);
        let after = before.saturating_add_signed(change);
        *field = u32::try_from(after).unwrap_or(u32::MAX);
        if after > u32::MAX.into() {
            self.0.insert(support, after - u128::from(u32::MAX));
        }
    }
}

#[test]
fn a_full_field_loses_no_support() {
    let mut excess = Excess::default();
    let mut field = u32::MAX - 1;
    for copies in [1, 1, 1 << 40, 2] {
        excess.add(&mut field, copies, Support::default());
    }
    for (copies, below_full) in [(1, 0), (1 << 40, 0), (2, 0), (1, 1), (5, 6)] {
        excess.take(&mut field, copies, Support::default());
        assert_eq!(u32::MAX - field, below_full);
    }
}
