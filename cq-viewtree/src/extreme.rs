//! The candidates for `MIN` and `MAX`, which a tree compares without knowing what they stand for.

use std::any::Any;
use std::cmp::{Ordering, Reverse};
use std::fmt::Debug;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

use cq_storage::Word;

/// A candidate for `MIN` or `MAX`. In both cases the least is the best.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Extreme {
    /// The word of a failure. It beats all others, since the value that is missing might.
    Failed(Word),
    /// For `MIN`.
    Min(SortKey),
    /// For `MAX`.
    Max(Reverse<SortKey>),
}

/// A value's place in the order of its type.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SortKey {
    /// It never goes down as the values go up.
    pub head: i64,
    /// `None` if the head says all. Such a value is the least with that head.
    pub tail: Option<Arc<dyn Tail>>,
}

/// What decides between values with one head. All tails in a lane have one type.
pub trait Tail: Any + Debug + Send + Sync + RefUnwindSafe {
    /// Its order with another.
    fn compare(&self, other: &dyn Tail) -> Ordering;
}

impl<T: Ord + Any + Debug + Send + Sync + RefUnwindSafe> Tail for T {
    fn compare(&self, other: &dyn Tail) -> Ordering {
        Some(self).cmp(&other.downcast_ref())
    }
}

impl dyn Tail {
    /// It as the type that it was made of.
    pub fn downcast_ref<T: Tail>(&self) -> Option<&T> {
        (self as &dyn Any).downcast_ref()
    }
}

impl Ord for dyn Tail {
    fn cmp(&self, other: &Self) -> Ordering {
        self.compare(other)
    }
}

impl PartialOrd for dyn Tail {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for dyn Tail {
    fn eq(&self, other: &Self) -> bool {
        self.compare(other).is_eq()
    }
}

impl Eq for dyn Tail {}
