//! Settings for what a file does not say about itself.

/// How to read input. What is left open is detected.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// Whether delimited tables start with a header.
    pub header: Header,
    /// The delimiter, an ASCII character.
    pub delimiter: Option<u8>,
    /// The lines above the header of a delimited table.
    pub skip_lines: Option<u64>,
    /// Whether rows of bare delimiters at the end of a table are rows of NULLs.
    pub keep_empty_rows: bool,
    /// Whether a backslash escapes in delimited text, as PostgreSQL's `COPY` and MySQL's `OUTFILE` write it.
    /// `\N` is then NULL, and an empty cell is empty text.
    pub backslash_escapes: bool,
    /// Cells that mean NULL, in any format. In delimited text they must be unquoted.
    pub nulls: Vec<String>,
    /// The text encoding, by a label such as `windows-1251`. A byte-order mark wins.
    pub encoding: Option<String>,
    /// How to read `01/02/2024` in a date column, or in one without a type.
    pub date_order: Option<DateOrder>,
    /// Whether `1,234` in a number column, or in one without a type, has a decimal comma.
    pub decimal_comma: Option<bool>,
    /// The unit of a Debezium timestamp that comes without a schema.
    pub timestamp_unit: Option<TimeUnit>,
    /// Whether a Debezium decimal that comes without a schema is in base64.
    pub base64_decimals: Option<bool>,
    /// The most bytes in one row or event; 16 MiB by default.
    pub max_row_size: usize,
    /// The most bytes in what must be unpacked whole, such as a sheet; 2 GiB by default.
    pub max_unpacked_size: usize,
}

/// Whether a delimited table has a header row.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Header {
    /// It has one, and a first row that looks like data is an error.
    #[default]
    Expected,
    /// It has one, whatever it looks like.
    Present,
    /// It has none.
    Absent,
}

/// What comes first in a date whose year comes last.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    /// The day.
    DayFirst,
    /// The month.
    MonthFirst,
}

/// What a count since 1970 counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TimeUnit {
    /// Milliseconds.
    Millis,
    /// Microseconds.
    Micros,
    /// Nanoseconds.
    Nanos,
}

impl TimeUnit {
    pub(crate) fn nanoseconds(self) -> i128 {
        match self {
            Self::Millis => 1_000_000,
            Self::Micros => 1_000,
            Self::Nanos => 1,
        }
    }
}

impl Default for Options {
    fn default() -> Self {
        Self {
            header: Header::Expected,
            delimiter: None,
            skip_lines: None,
            keep_empty_rows: false,
            backslash_escapes: false,
            nulls: Vec::new(),
            encoding: None,
            date_order: None,
            decimal_comma: None,
            timestamp_unit: None,
            base64_decimals: None,
            max_row_size: 16 << 20,
            max_unpacked_size: 2 << 30,
        }
    }
}
