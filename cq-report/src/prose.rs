//! Pieces of the sentences that several reports have.

use cq_engine::{Cost, Fraction, Plan, UpdatePlan};
use cq_syntax::inert;

/// Such as `a, b and c`.
pub(crate) fn list(items: &[impl AsRef<str>]) -> String {
    match items.iter().map(AsRef::as_ref).collect::<Vec<_>>().split_last() {
        Some((last, rest @ [_, ..])) => format!("{} and {last}", rest.join(", ")),
        one => one.map(|(only, _)| (*only).to_owned()).unwrap_or_default(),
    }
}

/// Such as `O(1)`, `O(N)` or `O(N^(3/2))`.
pub(crate) fn big_o(exponent: Fraction) -> String {
    match (exponent.numerator(), exponent.denominator()) {
        (0, _) => "O(1)".into(),
        (1, 1) => "O(N)".into(),
        (_, 1) => format!("O(N^{exponent})"),
        _ => format!("O(N^({exponent}))"),
    }
}

/// The updates that are not constant time, in one line; `None` if all are.
pub(crate) fn slow_updates(plan: &Plan) -> Option<String> {
    let slow = plan.updates.iter().filter(|update| update.cost != Cost::Constant);
    (!plan.is_constant()).then(|| slow.map(ToString::to_string).collect::<Vec<_>>().join("; "))
}

/// The same, but just the tables' names if the reasons would fill more than a few lines.
pub fn slow_updates_in_brief(plan: &Plan) -> Option<String> {
    const LONGEST: usize = 300;
    let whole = slow_updates(plan)?;
    if whole.len() <= LONGEST {
        return Some(whole);
    }
    let slow = plan.updates.iter().filter(|update| update.cost != Cost::Constant);
    let names = Vec::from_iter(slow.map(|update| update.relation.as_str()));
    Some(format!("updates to {} are not constant time", names.join(", ")))
}

/// The sentence for an update whose changes are not found with constant delay.
pub fn feed_delay(update: &UpdatePlan) -> Option<String> {
    let reason = update.feed_delay.as_ref()?;
    Some(format!("the change feed does not have constant delay for {}: {reason}", update.relation))
}

/// A title and its points, wrapped; nothing if there is no point.
pub(crate) fn section(title: &str, points: &[String]) -> String {
    if points.is_empty() {
        return String::new();
    }
    let options = textwrap::Options::new(96)
        .initial_indent("  - ")
        .subsequent_indent("    ")
        .break_words(false)
        .word_separator(textwrap::WordSeparator::AsciiSpace)
        .word_splitter(textwrap::WordSplitter::NoHyphenation);
    // An option stays on one line with its value, so that it can be copied.
    let wrap = |point: &String| {
        let mut point = inert(point).into_owned();
        for option in ["--static", "--key", "--append-only"] {
            point = point.replace(&format!("({option} "), &format!("({option}\u{a0}"));
        }
        textwrap::fill(&point, &options).replace('\u{a0}', " ") + "\n"
    };
    format!("{title}\n{}", points.iter().map(wrap).collect::<String>())
}
