//! Works out from the start of a file how it separates fields, and where its table begins.

use cq_syntax::find_name;

use crate::delimited::records::{Syntax, split};

pub(crate) const DELIMITERS: [u8; 4] = *b",;\t|";

/// The most records looked at, and the most above a header.
const SAMPLE: usize = 400;
const PREAMBLE: usize = 30;

/// A record of the sample, with its cells trimmed.
pub(crate) struct Line {
    pub(crate) cells: Vec<String>,
    /// Whether each delimiter is followed by a space.
    spaced: bool,
    has_fault: bool,
}

impl Line {
    /// A delimiter at the end makes no cell.
    fn has_arity(&self, arity: usize) -> bool {
        match &self.cells[..] {
            // Any delimiter that is not in a line makes one cell of it, so that alone proves nothing.
            [only] => arity == 1 && !only.bytes().any(|byte| DELIMITERS.contains(&byte)),
            [cells @ .., last] if last.is_empty() && cells.len() == arity => true,
            cells => cells.len() == arity,
        }
    }

    /// How many of its cells are not empty.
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
    /// Whether something may stand above the table.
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
    let tried = clues.delimiters.iter().enumerate().map(|(index, &delimiter)| {
        let mut syntax = Syntax::new(delimiter, clues.escapes);
        syntax.quotes &= clues.quotes;
        syntax.padded = delimiter != b' ' && !clues.escapes;
        let dialect = Dialect::new(sample, ended, syntax, clues);
        (dialect.fit(index, clues), dialect)
    });
    let (_, best) = tried.max_by_key(|(fit, _)| *fit).expect("there is a delimiter to try");
    best
}

impl Dialect {
    /// The sample in this syntax, less the quotes and the padding that it turns out not to have.
    fn new(sample: &[u8], ended: bool, mut syntax: Syntax, clues: &Clues<'_>) -> Self {
        let mut lines = records(sample, ended, syntax);
        let mut has_loose_quotes = false;
        // Many programs write tabs without any quoting.
        if syntax.delimiter == b'\t' && lines.iter().any(|line| line.has_fault) {
            let unquoted = records(sample, ended, Syntax { quotes: false, ..syntax });
            if is_rectangular(&unquoted) {
                has_loose_quotes = true;
                syntax.quotes = false;
                lines = unquoted;
            }
        }
        let above = table_start(&lines, clues);
        syntax.padded &= lines.get(above).is_some_and(|line| line.cells.len() > 1 && line.spaced);
        Self { syntax, lines, above, has_loose_quotes }
    }

    /// `index` is the delimiter's position among those that are tried.
    fn fit(&self, index: usize, clues: &Clues<'_>) -> Fit {
        let first = self.lines.get(self.above);
        let width = first.map_or(0, |line| line.cells.len());
        let rows = || self.lines[self.above..].iter().filter(|line| line.filled() > 0);
        let fits = |line: &&Line| {
            line.cells.get(width..).is_some_and(|rest| rest.iter().all(String::is_empty))
        };
        let faults = self.lines.iter().filter(|line| line.has_fault).count();
        let even = 100 * rows().filter(fits).count() / (rows().count() + faults).max(1);
        Fit {
            has_names: clues.header && first.is_some_and(|line| line.has_all(clues.names)),
            has_arity: first.zip(clues.arity).is_some_and(|(line, arity)| line.has_arity(arity)),
            is_mostly_even: width > 1 && even > 50,
            splits_header: width > 1 && clues.arity != Some(1),
            even,
            has_no_title: self.above == 0,
            preference: if width > 1 { index } else { DELIMITERS.len() - index },
        }
    }
}

/// Whether all lines that are not empty have the same number of cells, and more than one.
fn is_rectangular(lines: &[Line]) -> bool {
    let mut widths = lines.iter().filter(|line| line.filled() > 0).map(|line| line.cells.len());
    widths.next().is_some_and(|first| first > 1 && widths.all(|own| own == first))
}

fn records(mut sample: &[u8], ended: bool, syntax: Syntax) -> Vec<Line> {
    let mut lines = Vec::new();
    let mut fields = Vec::new();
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
        lines.push(Line {
            spaced: spaces + 1 >= cells.len(),
            has_fault: record.fault.is_some(),
            cells,
        });
        sample = &sample[record.bytes..];
    }
    lines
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
