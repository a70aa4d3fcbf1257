//! Works out from the start of a file how it separates fields, and where its table begins.

use cq_syntax::internal::find_name;

use crate::records::{Syntax, split};

pub(crate) const DELIMITERS: [u8; 4] = *b",;\t|";

/// The most records looked at, and the most above a header.
const SAMPLE: usize = 400;
const PREAMBLE: usize = 30;

/// A record of the sample, with its cells trimmed.
pub(crate) struct Line {
    pub(crate) cells: Vec<String>,
    /// Whether each delimiter is followed by a space.
    spaced: bool,
}

impl Line {
    pub(crate) fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    pub(crate) fn has_all(&self, names: &[&str]) -> bool {
        !names.is_empty() && names.iter().all(|name| find_name(&self.cells, name).is_some())
    }
}

pub(crate) struct Dialect {
    pub(crate) syntax: Syntax,
    /// The sampled records, and how many of them stand above the table.
    pub(crate) lines: Vec<Line>,
    pub(crate) above: usize,
    /// Whether quotes are taken for text, because they do not enclose cells.
    pub(crate) has_loose_quotes: bool,
}

/// What is known beforehand.
pub(crate) struct Clues<'a> {
    pub(crate) delimiters: &'a [u8],
    pub(crate) quotes: bool,
    pub(crate) escapes: bool,
    /// Whether something may stand above the table, and whether it has a header.
    pub(crate) preamble: bool,
    pub(crate) header: bool,
    pub(crate) names: &'a [&'a str],
    pub(crate) arity: Option<usize>,
}

/// How well a delimiter fits. The fields count in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Fit {
    has_names: bool,
    has_arity: bool,
    is_mostly_even: bool,
    /// Rows that do not fit the header are then an error, rather than one column.
    splits_header: bool,
    /// The percentage of rows that are as wide as the first.
    even: usize,
    has_no_title: bool,
    /// A comma is the likeliest to be part of the data, and the likeliest to be meant in one column.
    preference: usize,
}

/// Tries each delimiter, and takes the best.
pub(crate) fn detect(sample: &[u8], ended: bool, clues: &Clues<'_>) -> Dialect {
    let scored = clues.delimiters.iter().enumerate().map(|(index, &delimiter)| {
        let mut syntax = Syntax::new(delimiter, clues.escapes);
        syntax.quotes &= clues.quotes;
        syntax.padded = delimiter != b' ' && !clues.escapes;
        let (mut lines, mut faults) = records(sample, ended, syntax);
        // Many programs write tabs without any quoting.
        let mut has_loose_quotes = false;
        if faults > 0 && delimiter == b'\t' {
            let (unquoted, _) = records(sample, ended, Syntax { quotes: false, ..syntax });
            let mut widths =
                unquoted.iter().filter(|line| line.filled() > 0).map(|line| line.cells.len());
            has_loose_quotes =
                widths.next().is_some_and(|first| first > 1 && widths.all(|own| own == first));
            if has_loose_quotes {
                syntax.quotes = false;
                (lines, faults) = (unquoted, 0);
            }
        }
        let above = table_start(&lines, clues);
        let first = lines.get(above);
        let width = first.map_or(0, |line| line.cells.len());
        let rows = || lines[above..].iter().filter(|line| line.filled() > 0);
        let fits = |line: &&Line| {
            line.cells.get(width..).is_some_and(|rest| rest.iter().all(String::is_empty))
        };
        let even = 100 * rows().filter(fits).count() / (rows().count() + faults).max(1);
        // Any delimiter that is not in a line makes one cell of it, so that alone proves nothing.
        let wide = first.is_some_and(|line| match &line.cells[..] {
            [only] => {
                clues.arity == Some(1) && !only.bytes().any(|byte| DELIMITERS.contains(&byte))
            }
            cells => {
                Some(width) == clues.arity
                    || Some(width - 1) == clues.arity && cells[width - 1].is_empty()
            }
        });
        let score = Fit {
            has_names: clues.header && first.is_some_and(|line| line.has_all(clues.names)),
            has_arity: wide,
            is_mostly_even: width > 1 && even > 50,
            splits_header: width > 1 && clues.arity != Some(1),
            even,
            has_no_title: above == 0,
            preference: if width > 1 { index } else { DELIMITERS.len() - index },
        };
        let padded = syntax.padded && width > 1 && first.is_some_and(|line| line.spaced);
        (score, Dialect { syntax: Syntax { padded, ..syntax }, lines, above, has_loose_quotes })
    });
    scored.max_by_key(|(score, _)| *score).expect("there is a delimiter to try").1
}

fn records(mut sample: &[u8], ended: bool, syntax: Syntax) -> (Vec<Line>, usize) {
    let (mut lines, mut fields, mut faults) = (Vec::new(), Vec::new(), 0);
    while lines.len() < SAMPLE
        && let Some(record) = split(sample, ended, syntax, &mut fields)
    {
        let cells: Vec<String> = fields
            .iter()
            .map(|field| String::from_utf8_lossy(field.bytes(sample)).trim().to_owned())
            .collect();
        let spaces = sample[..record.bytes]
            .windows(2)
            .filter(|pair| *pair == [syntax.delimiter, b' '])
            .count();
        faults += usize::from(record.fault.is_some());
        lines.push(Line { spaced: spaces + 1 >= cells.len(), cells });
        sample = &sample[record.bytes..];
    }
    (lines, faults)
}

fn table_start(lines: &[Line], clues: &Clues<'_>) -> usize {
    let first = lines
        .iter()
        .position(|line| line.filled() > 0 || !clues.header && line.cells.len() > 1)
        .unwrap_or(lines.len());
    if !clues.preamble {
        return first;
    }
    if let Some(header) = lines.iter().take(PREAMBLE).position(|line| line.has_all(clues.names)) {
        return header;
    }
    let widths = || lines.iter().filter(|line| line.filled() > 0).map(|line| line.cells.len());
    let width = widths()
        .max_by_key(|&width| (widths().filter(|&other| other == width).count(), width))
        .unwrap_or(0);
    // A title fills only its first cell. Anything else that is narrow must be set off by an empty row.
    let is_title = |line: &Line| {
        line.filled() == 0
            || line.filled() == 1
                && !line.cells[0].is_empty()
                && width > 1
                && (line.cells.len() == 1 || clues.arity != Some(1))
    };
    let narrow = lines
        .iter()
        .take(PREAMBLE)
        .take_while(|line| {
            line.filled() < width && (line.cells.len() < width || 2 * line.filled() <= width)
        })
        .count();
    let set_off =
        lines[..narrow].iter().rposition(|line| line.filled() == 0).map_or(0, |empty| empty + 1);
    let start = (set_off..lines.len().min(PREAMBLE)).find(|&at| !is_title(&lines[at]));
    start.filter(|&at| lines[at].cells.len() >= width).unwrap_or(first)
}
