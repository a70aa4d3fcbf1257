//! Unpacks a compressed stream, and names what cannot be read as text.

use std::fmt;
use std::io::{self, Cursor, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use flate2::read::MultiGzDecoder;

pub(crate) type Stream = Box<dyn Read + Send>;

/// Files that are not text, by their first bytes, with what to do about each.
const OTHER_FILES: [(&[u8], &str); 15] = [
    (b"\x28\xb5\x2f\xfd", "compressed with zstd, which needs a build with the zstd feature"),
    (b"\xfd7zX", "compressed with xz; unpack it, or compress it with gzip or zstd"),
    (b"\x04\x22\x4d\x18", "compressed with lz4; unpack it, or compress it with gzip or zstd"),
    (b"7z\xbc\xaf", "a compressed 7z archive; unpack it"),
    (
        b"PK\x03\x04",
        "a zip archive or a spreadsheet; unpack it, or save it as CSV or as a table's .xlsx",
    ),
    (b"\xd0\xcf\x11\xe0", "an old or an encrypted spreadsheet; save it as .xlsx or CSV"),
    (
        b"PAR1\x15",
        "Parquet, which must be a plain file, and needs a build with the parquet feature",
    ),
    (b"ARROW1\0", "Arrow, which must be a plain file, and needs a build with the parquet feature"),
    (b"FEA1", "Feather of version 1; save it as version 2, or as Parquet"),
    (b"ORC\x0a", "ORC; save it as Parquet"),
    (b"Obj\x01", "Avro; save it as Parquet or JSON"),
    (b"SQLite format", "an SQLite database; export the table as CSV"),
    (b"\x80\x04\x95", "a Python pickle; save it as Parquet"),
    (b"\x80\x05\x95", "a Python pickle; save it as Parquet"),
    (b"%PDF-", "a PDF document; save the table as CSV"),
];

/// Real tables shrink some ten times. Past this size, this ratio is refused.
const TRUSTED_SIZE: u64 = 128 << 20;
const MAX_RATIO: u64 = 500;

/// Whether so few bytes unpack to more than any table would.
pub(crate) fn is_bomb(packed: u64, unpacked: u64) -> bool {
    unpacked > TRUSTED_SIZE && unpacked / MAX_RATIO > packed
}

#[derive(Debug)]
pub(crate) struct Bomb;

impl fmt::Display for Bomb {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "this unpacks to over {MAX_RATIO} times its size, which is the fixed limit; if it is a real table, give it unpacked"
        )
    }
}

impl std::error::Error for Bomb {}

/// The first bytes, and the stream as it was. A pipe may have just one short row, so it waits for only four.
fn peek(mut stream: Stream) -> io::Result<(Vec<u8>, Stream)> {
    let mut head = vec![0; 16];
    let mut length = 0;
    while length < 4 {
        match stream.read(&mut head[length..]) {
            Ok(0) => break,
            Ok(count) => length += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    head.truncate(length);
    Ok((head.clone(), Box::new(Cursor::new(head).chain(stream))))
}

/// The stream as text, and its first four bytes.
pub(crate) fn unpack(stream: Stream) -> io::Result<(Vec<u8>, Stream)> {
    let (head, stream) = peek(stream)?;
    let packed = Arc::<AtomicU64>::default();
    let counted = |stream: Stream| Counted { stream, count: packed.clone() };
    let checked =
        |stream: Stream| peek(Box::new(BombCheck { stream, packed: packed.clone(), unpacked: 0 }));
    let (mut head, stream) = match head[..] {
        [0x1f, 0x8b, ..] => checked(Box::new(MultiGzDecoder::new(counted(stream))))?,
        // The second is a frame to skip, with which pzstd starts.
        #[cfg(feature = "zstd")]
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            checked(Box::new(zstd::Decoder::new(counted(stream))?))?
        }
        _ => (head, stream),
    };
    if let Some(what) = other_file(&head) {
        return Err(io::Error::other(format!("this is {what}")));
    }
    head.truncate(4);
    Ok((head, stream))
}

/// What a file with these first bytes is, if it is known not to be text.
pub(crate) fn other_file(head: &[u8]) -> Option<&'static str> {
    if let [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, 0x41 | 0x72, ..] = head {
        return Some("compressed with bzip2; unpack it, or compress it with gzip or zstd");
    }
    OTHER_FILES.iter().find(|(start, _)| head.starts_with(start)).map(|(_, what)| *what)
}

struct Counted {
    stream: Stream,
    count: Arc<AtomicU64>,
}

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.stream.read(buffer)?;
        self.count.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}

struct BombCheck {
    stream: Stream,
    packed: Arc<AtomicU64>,
    unpacked: u64,
}

impl Read for BombCheck {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.stream.read(buffer)?;
        self.unpacked += count as u64;
        if is_bomb(self.packed.load(Ordering::Relaxed), self.unpacked) {
            return Err(io::Error::other(Bomb));
        }
        Ok(count)
    }
}
