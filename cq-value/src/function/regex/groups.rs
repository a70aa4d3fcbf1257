//! Divides a match among the groups of its pattern, as PostgreSQL does.
//!
//! From the left, each part takes the longest text that leaves a match to the parts after it, or the shortest if it is
//! lazy. The library would take the first alternative that fits, so it is only asked what each part matches.

use std::cell::OnceCell;
use std::ops::Range;

use regex_automata::{Anchored, Input, MatchKind, meta};
use regex_syntax::hir::{Hir, HirKind, Repetition};

/// A part of a pattern. What it needs is made when it is first needed, since most patterns only test.
pub(super) struct Part {
    tree: Hir,
    matcher: OnceCell<Option<meta::Regex>>,
    inner: OnceCell<Vec<Part>>,
}

impl Part {
    pub(super) fn new(tree: Hir) -> Self {
        Self { tree, matcher: OnceCell::new(), inner: OnceCell::new() }
    }

    /// The end of its longest match that starts where the range does, and lies within it.
    fn longest(&self, text: &str, range: Range<usize>) -> Option<usize> {
        let matcher = self.matcher.get_or_init(|| {
            let all = meta::Regex::config().match_kind(MatchKind::All);
            meta::Regex::builder().configure(all).build_from_hir(&self.tree).ok()
        });
        let input = Input::new(text).range(range).anchored(Anchored::Yes);
        Some(matcher.as_ref()?.search_half(&input)?.offset())
    }

    fn matches(&self, text: &str, range: Range<usize>) -> bool {
        self.longest(text, range.clone()) == Some(range.end)
    }

    /// The ends of all such matches, with the one that it prefers first.
    pub(super) fn ends<'a>(
        &'a self,
        text: &'a str,
        range: Range<usize>,
    ) -> Box<dyn Iterator<Item = usize> + 'a> {
        let Range { start, end } = range;
        if is_greedy(&self.tree) == Some(false) {
            let ends = (start..=end).filter(|&end| text.is_char_boundary(end));
            return Box::new(ends.filter(move |&end| self.matches(text, start..end)));
        }
        // Each is looked for only once the one before it has failed.
        let mut limit = Some(end);
        Box::new(std::iter::from_fn(move || {
            let found = self.longest(text, start..limit?)?;
            limit = (found > start).then(|| text.floor_char_boundary(found - 1));
            Some(found)
        }))
    }

    /// Sets the groups within it, given a range that it matches.
    pub(super) fn divide(
        &self,
        text: &str,
        range: Range<usize>,
        groups: &mut [Option<Range<usize>>],
    ) {
        if self.tree.properties().explicit_captures_len() == 0 {
            return;
        }
        let inner =
            self.inner.get_or_init(|| inner_trees(&self.tree).into_iter().map(Self::new).collect());
        match (self.tree.kind(), &inner[..]) {
            (HirKind::Capture(group), [inside]) => {
                groups[group.index as usize] = Some(range.clone());
                inside.divide(text, range, groups);
            }
            (HirKind::Concat(_), [first, rest]) => {
                let mut ends = first.ends(text, range.clone());
                if let Some(middle) = ends.find(|&middle| rest.matches(text, middle..range.end)) {
                    first.divide(text, range.start..middle, groups);
                    rest.divide(text, middle..range.end, groups);
                }
            }
            (HirKind::Repetition(repetition), [once, others]) => {
                if let Some(start) = last_round(repetition, [once, others], text, range.clone()) {
                    once.divide(text, start..range.end, groups);
                }
            }
            (_, alternatives) => {
                if let Some(first) =
                    alternatives.iter().find(|part| part.matches(text, range.clone()))
                {
                    first.divide(text, range, groups);
                }
            }
        }
    }
}

/// Where the last round of a repetition starts, which is the one that its groups keep. `others` is one round shorter.
fn last_round(
    repetition: &Repetition,
    [once, others]: [&Part; 2],
    text: &str,
    range: Range<usize>,
) -> Option<usize> {
    if repetition.min > 0 {
        return others
            .ends(text, range.clone())
            .find(|&start| once.matches(text, start..range.end));
    }
    if range.is_empty() {
        return (is_greedy(&once.tree) != Some(false) && once.matches(text, range.clone()))
            .then_some(range.start);
    }
    // Where there may be no round at all, the rounds take their text from the left.
    let mut start = range.start;
    loop {
        let mut ends = once.ends(text, start..range.end);
        match ends.find(|&end| end > start && others.matches(text, end..range.end))? {
            end if end == range.end => return Some(start),
            end => start = end,
        }
    }
}

/// The trees that [`Part::divide`] goes on with.
fn inner_trees(tree: &Hir) -> Vec<Hir> {
    match tree.kind() {
        HirKind::Concat(parts) => {
            // Parts without groups count as one, as long as they agree on being greedy.
            let greed = parts.iter().find_map(is_greedy);
            let is_plain = |part: &&Hir| {
                part.properties().explicit_captures_len() == 0
                    && is_greedy(part).is_none_or(|own| Some(own) == greed)
            };
            let (first, rest) = parts.split_at(parts.iter().take_while(is_plain).count().max(1));
            vec![Hir::concat(first.to_vec()), Hir::concat(rest.to_vec())]
        }
        HirKind::Repetition(all) => {
            let fewer = |rounds: u32| rounds.saturating_sub(1);
            let others = Repetition { min: fewer(all.min), max: all.max.map(fewer), ..all.clone() };
            vec![(*all.sub).clone(), Hir::repetition(others)]
        }
        kind => kind.subs().to_vec(),
    }
}

/// Whether it prefers long matches to short ones. The first part that has a choice decides.
fn is_greedy(tree: &Hir) -> Option<bool> {
    match tree.kind() {
        HirKind::Alternation(_) => Some(true),
        HirKind::Repetition(repetition) if Some(repetition.min) != repetition.max => {
            Some(repetition.greedy)
        }
        kind => kind.subs().iter().find_map(is_greedy),
    }
}
