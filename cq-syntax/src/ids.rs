//! Typed positions within a query.

macro_rules! id {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[cfg_attr(feature = "serde", derive(serde::Serialize))]
        pub struct $name(usize);

        impl $name {
            /// The one at this position, counted from 0.
            #[inline]
            pub const fn new(index: usize) -> Self { Self(index) }

            /// Its position, counted from 0.
            #[inline]
            pub const fn index(self) -> usize { self.0 }
        }
    };
}

id! {
    /// A variable, numbered by first occurrence in the body.
    VarId
}
id! {
    /// A body atom, numbered as written.
    AtomId
}
id! {
    /// A relation, numbered by first occurrence in the body.
    RelationId
}
