//! What a file's name says.

/// These end the name of a compressed file.
const PACKINGS: [&str; 8] = ["gz", "gzip", "zst", "zstd", "bz2", "xz", "lz4", "zip"];
/// These stand before `.parquet`.
const CODECS: [&str; 9] = ["snappy", "gz", "gzip", "zst", "zstd", "lz4", "lz4raw", "br", "brotli"];

/// A name such as `sales.csv.gz` or `sales.snappy.parquet`.
pub(crate) struct FileName<'a> {
    pub(crate) stem: &'a str,
    /// In lower case; empty if there is none.
    pub(crate) extension: String,
    /// Whether it has nothing else, or only `.gz`.
    pub(crate) is_plain: bool,
}

/// The name before its last dot, if one of these words follows that.
fn without<'a>(name: &'a str, words: &[&str]) -> Option<&'a str> {
    let (rest, last) = name.rsplit_once('.')?;
    words.iter().any(|word| word.eq_ignore_ascii_case(last)).then_some(rest)
}

impl<'a> FileName<'a> {
    pub(crate) fn new(name: &'a str) -> Self {
        let unpacked = without(name, &PACKINGS);
        let is_plain = unpacked.is_none() || without(name, &["gz"]).is_some();
        let name = unpacked.unwrap_or(name);
        let (stem, extension) = name.rsplit_once('.').unwrap_or((name, ""));
        let extension = extension.to_lowercase();
        match without(stem, &CODECS).filter(|_| extension == "parquet") {
            Some(stem) => Self { stem, extension, is_plain: false },
            None => Self { stem, extension, is_plain },
        }
    }

    pub(crate) fn is_json(&self) -> bool {
        matches!(self.extension.as_str(), "jsonl" | "ndjson" | "json")
    }

    /// Whether its extension is that of some table format.
    pub(crate) fn is_table(&self) -> bool {
        self.is_usual_table()
            || matches!(
                self.extension.as_str(),
                "json" | "tab" | "xlsx" | "xlsm" | "arrow" | "arrows" | "feather" | "ipc" | "pq"
            )
    }

    /// Whether its extension is that of a format in which nothing but tables are saved, or to which the others are exported.
    pub(crate) fn is_usual_table(&self) -> bool {
        matches!(
            self.extension.as_str(),
            "csv" | "tsv" | "psv" | "txt" | "tbl" | "facts" | "jsonl" | "ndjson" | "parquet"
        )
    }
}
