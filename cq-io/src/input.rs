//! A buffer over a stream of bytes, decompressed and brought to an ASCII-compatible encoding.

use std::fmt::Display;
use std::io::{self, Read};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::packing::{Bomb, Stream, unpack};
use crate::{Error, ErrorKind, Options};

const BUFFER: usize = 256 << 10;

pub(crate) const NOT_UTF_8: &str = "this is not UTF-8; save it as that, or give --encoding";

pub(crate) struct Input {
    stream: Stream,
    buffer: Vec<u8>,
    /// The bytes not yet consumed are `start..end`.
    start: usize,
    end: usize,
    pub(crate) ended: bool,
    pub(crate) is_interrupted: bool,
    /// Whether the last byte consumed was a CR, so that an LF now is part of the same line end.
    after_cr: bool,
    pub(crate) name: String,
    /// The line of the next byte.
    pub(crate) line: u64,
    /// Whether a mark or an option has said what the encoding is, and else the one that has been guessed.
    is_encoding_known: bool,
    guessed: Option<&'static Encoding>,
    pub(crate) max_row_size: usize,
}

/// What a stream's `read` fails with to say that the user has stopped it. It then ends with its last whole row.
#[derive(Debug)]
pub struct Interrupted;

impl Display for Interrupted {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("interrupted")
    }
}

impl std::error::Error for Interrupted {}

impl Input {
    /// Waits for the first bytes, which tell how the rest is packed.
    pub(crate) fn new(stream: Stream, name: &str, options: &Options) -> Result<Self, Error> {
        let failed = |cause: &dyn Display| Error::new(ErrorKind::Io, name, None, cause);
        let (head, mut stream) = unpack(stream).map_err(|error| failed(&error))?;
        let encoding = encoding_of(&head, options).map_err(|message| failed(&message))?;
        if let Some((_, length)) = Encoding::for_bom(&head) {
            let mut mark = stream.by_ref().take(length as u64);
            io::copy(&mut mark, &mut io::sink()).map_err(|error| failed(&error))?;
        }
        if let Some(encoding) = encoding.filter(|&encoding| encoding != UTF_8) {
            stream = decoded(stream, encoding);
        }
        Ok(Self {
            stream,
            buffer: vec![0; BUFFER],
            start: 0,
            end: 0,
            ended: false,
            is_interrupted: false,
            after_cr: false,
            name: name.to_owned(),
            line: 1,
            is_encoding_known: encoding.is_some(),
            guessed: None,
            max_row_size: options.max_row_size,
        })
    }

    /// If the pending bytes are in an older encoding, guesses which, and reads at least this many again in UTF-8.
    pub(crate) fn choose_encoding(&mut self, bytes: usize) -> Result<(), Error> {
        // A fault after some UTF-8 is damage, which is reported on its line.
        let is_older = str::from_utf8(self.pending()).is_err_and(|fault| {
            (fault.error_len().is_some() || self.ended)
                && self.pending()[..fault.valid_up_to()].is_ascii()
        });
        if self.is_encoding_known || !is_older {
            return Ok(());
        }
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(self.pending(), self.ended);
        // The hint is a Western domain. A few bytes such as "£5" then stay Windows-1252, and longer text decides by itself.
        let encoding = *self.guessed.insert(detector.guess(Some(b"uk"), Utf8Detection::Deny));
        let rest = std::mem::replace(&mut self.stream, Box::new(io::empty()));
        self.stream =
            decoded(Box::new(io::Cursor::new(self.pending().to_vec()).chain(rest)), encoding);
        self.end = self.start;
        self.ended = false;
        self.fill_to(bytes)
    }

    /// What has been guessed, to tell the user.
    pub(crate) fn note(&self) -> Option<String> {
        let name = self.guessed?.name();
        Some(format!(
            "the text is not UTF-8, so it was read as {name}; if that is wrong, give --encoding"
        ))
    }

    #[inline]
    pub(crate) fn pending(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    /// Consumes a row of this many bytes and line ends.
    #[inline]
    pub(crate) fn consume(&mut self, bytes: usize, lines: u64) -> Result<(), Error> {
        self.check_size(bytes)?;
        self.advance(bytes, lines);
        Ok(())
    }

    /// Consumes rows whose sizes have been checked.
    #[inline]
    pub(crate) fn advance(&mut self, bytes: usize, lines: u64) {
        self.start += bytes;
        self.line += lines;
        self.after_cr = bytes > 0 && self.start == self.end && self.buffer[self.start - 1] == b'\r';
    }

    /// Consumes the pending bytes to the end of their first line.
    pub(crate) fn skip_line(&mut self) -> Result<(), Error> {
        let text = self.pending();
        self.consume(first_line_length(text).unwrap_or(text.len()), 1)
    }

    /// Consumes a line such as `sep=;`, by which Excel names the delimiter.
    pub(crate) fn take_separator_line(&mut self) -> Result<Option<u8>, Error> {
        if !self.pending().get(..4).is_some_and(|start| start.eq_ignore_ascii_case(b"sep=")) {
            return Ok(None);
        }
        self.fill_to(6)?;
        let [_, _, _, _, delimiter @ ..128, b'\r' | b'\n', ..] = *self.pending() else {
            return Ok(None);
        };
        self.skip_line()?;
        Ok(Some(delimiter))
    }

    #[inline]
    fn check_size(&self, bytes: usize) -> Result<(), Error> {
        if bytes <= self.max_row_size {
            return Ok(());
        }
        let message = format!(
            "this row is longer than the limit of {} bytes; look for an unclosed quote, or raise \
             the limit with --max-row-size",
            self.max_row_size
        );
        Err(Error::new(ErrorKind::Limit, &self.name, Some(self.line), message))
    }

    /// Reads once more, because the pending bytes hold no whole row. It may wait.
    pub(crate) fn fill(&mut self) -> Result<(), Error> {
        self.check_size(self.end - self.start)?;
        self.read()
    }

    /// Reads until this many bytes are pending, or all.
    pub(crate) fn fill_to(&mut self, bytes: usize) -> Result<(), Error> {
        while self.end - self.start < bytes && !self.ended {
            self.read()?;
        }
        Ok(())
    }

    fn read(&mut self) -> Result<(), Error> {
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
        }
        self.end -= self.start;
        self.start = 0;
        if self.end * 2 > self.buffer.len() {
            self.buffer.resize(self.buffer.len() * 2, 0);
        }
        match self.stream.read(&mut self.buffer[self.end..]) {
            Ok(count) => {
                self.end += count;
                self.ended = count == 0;
                if self.after_cr && self.pending().starts_with(b"\n") {
                    self.start += 1;
                }
                self.after_cr = false;
                Ok(())
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => Ok(()),
            Err(error) if error.get_ref().is_some_and(|cause| cause.is::<Interrupted>()) => {
                // More is read only when no whole row is pending.
                self.end = self.start;
                self.ended = true;
                self.is_interrupted = true;
                Ok(())
            }
            Err(error) => {
                let is_bomb = error.get_ref().is_some_and(|cause| cause.is::<Bomb>());
                let kind = if is_bomb { ErrorKind::Limit } else { ErrorKind::Io };
                Err(Error::new(kind, &self.name, Some(self.line), error))
            }
        }
    }

    pub(crate) fn bad(&self, line: u64, message: impl Display) -> Error {
        Error::new(ErrorKind::Data, &self.name, Some(line), message)
    }
}

fn decoded(stream: Stream, encoding: &'static Encoding) -> Stream {
    Box::new(
        DecodeReaderBytesBuilder::new().encoding(Some(encoding)).bom_sniffing(false).build(stream),
    )
}

/// What the first bytes show, or else what the options say.
fn encoding_of(head: &[u8], options: &Options) -> Result<Option<&'static Encoding>, String> {
    match head {
        [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff] => {
            Err("UTF-32 is not supported; save the file as UTF-8".into())
        }
        _ if let Some((marked, _)) = Encoding::for_bom(head) => Ok(Some(marked)),
        [1..=255, 0, _, 0] => Ok(Some(UTF_16LE)),
        [0, 1..=255, 0, _] => Ok(Some(UTF_16BE)),
        _ => {
            let Some(label) = &options.encoding else { return Ok(None) };
            let given = Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
                format!("{label} is not a known encoding; try utf-8, windows-1252 or shift_jis")
            })?;
            Ok(Some(given))
        }
    }
}

/// The bytes of the first line with its end, if it has one.
#[inline]
pub(crate) fn first_line_length(text: &[u8]) -> Option<usize> {
    let end = text.iter().position(|byte| b"\r\n".contains(byte))?;
    Some(end + if text[end..].starts_with(b"\r\n") { 2 } else { 1 })
}

/// The number of line ends: LF, CR LF, or CR alone.
pub(crate) fn line_ends(bytes: &[u8]) -> u64 {
    // Most text has none. Unlike `any`, a fold has no early exit, so it is vectorised.
    if !bytes.iter().fold(false, |found, &byte| found | (byte == b'\n') | (byte == b'\r')) {
        return 0;
    }
    bytes
        .iter()
        .enumerate()
        .filter(|&(at, &byte)| byte == b'\n' || byte == b'\r' && bytes.get(at + 1) != Some(&b'\n'))
        .count() as u64
}
