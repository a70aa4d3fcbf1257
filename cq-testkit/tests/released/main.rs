//! These tests hold the interface of release 0.1.0 (commit 0c8463e), and are only ever added to.
//!
//! Together they are a program that uses every documented item of the public crates. A change that
//! keeps it from compiling or passing breaks someone's program too. They leave open what the manual
//! leaves open: wording, the names of views, the order of rows, and which plan is picked.

/// Compiles only if each of the types has all the traits.
macro_rules! implements {
    ([$($ty:ty),+]: $($traits:tt)+) => {
        const _: () = {
            const fn check<T: $($traits)+>() {}
            $(check::<$ty>();)+
        };
    };
}

/// Compiles only if each name of the first crate is the very type of that name in the second.
macro_rules! reexports {
    ($krate:ident from $home:ident: $($name:ident),+) => {
        $(const _: fn($krate::$name) -> $home::$name = std::convert::identity;)+
    };
}

mod classify;
mod engine;
mod hypergraph;
mod io;
mod lowerbound;
mod sql;
mod syntax;
mod timely;
mod value;
mod vo;

use std::fmt::Debug;

use cq_hypergraph::VarSet;
use cq_syntax::{AtomId, Query, VarId};

/// In the class lin.
const LIN: &str = "Q(A,B,C) = R(A,D), S(A,B), T^s(B,C)";
/// In the class poly, with width 2.
const POLY: &str = "Q(A,C,D) = R(A,D), S^s(A,B), T^s(B,C), U(D)";
/// In the class exp.
const EXP: &str = "Q(A,B) = R(A), S^s(A,B), T(B)";
/// Hard whatever the preprocessing, so no planner can make all its updates constant.
const HARD: &str = "Q(A,B) = R(A), S(A,B), T(B)";
const TRIANGLE: &str = "Q(A,B,C) = R^s(A,B), S^s(B,C), T^s(A,C)";

/// `assert_eq!` for a type that the caller names, so that another type does not compile.
#[track_caller]
fn assert_is<T: Debug + PartialEq>(found: T, expected: T) {
    assert_eq!(found, expected);
}

fn rule(text: &str) -> Query {
    text.parse().unwrap()
}

fn var(query: &Query, name: &str) -> VarId {
    query.find_variable(name).unwrap()
}

/// The variables whose names are these letters.
fn vars(query: &Query, letters: &str) -> VarSet {
    letters.chars().map(|letter| var(query, &letter.to_string())).collect()
}

fn atom(index: usize) -> AtomId {
    AtomId::new(index)
}

fn sorted<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items = Vec::from_iter(items);
    items.sort();
    items
}

/// Each item as it prints, sorted and joined by spaces.
fn listed(items: impl IntoIterator<Item = impl ToString>) -> String {
    sorted(items.into_iter().map(|item| item.to_string())).join(" ")
}
