//! Opens a file in Arrow's own formats, of which Feather is one.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_schema::{ArrowError, SchemaRef};

use super::batches::{BatchTable, Batches, Section};
use crate::format::guarded;
use crate::kind::first_bytes;
use crate::{Error, ErrorKind, Options};

/// The file format is this, then the stream format, then an index.
const MAGIC: &[u8] = b"ARROW1\0\0";

pub(crate) fn open_ipc(
    mut file: File,
    path: &Path,
    options: &Options,
) -> Result<BatchTable, Error> {
    let name = path.display().to_string();
    let has_index = first_bytes(path).starts_with(MAGIC);
    let mut start = if has_index { MAGIC.len() as u64 } else { 0 };
    let limit = options.max_unpacked_size;
    // Damage ends the walk, and is left for the reader to report.
    while let Ok(Some(message)) = message_at(&file, start) {
        if message.unpacked > limit as u64 {
            return Err(Error::too_large(&name, "one record batch", limit));
        }
        start = message.end;
    }
    let open = || -> Result<(SchemaRef, Batches), ArrowError> {
        file.rewind()?;
        if has_index {
            let reader = FileReader::try_new_buffered(file, None)?;
            return Ok((reader.schema(), Box::new(reader)));
        }
        let reader = StreamReader::try_new_buffered(file, None)?;
        Ok((reader.schema(), Box::new(reader)))
    };
    let (schema, batches) =
        guarded(open).map_err(|message| Error::new(ErrorKind::Io, &name, None, message))?;
    Ok(BatchTable::new(name, &schema, vec![Section::new(batches, 1)], options))
}

struct Message {
    /// The size that its compressed buffers state.
    unpacked: u64,
    end: u64,
}

fn word_at(mut file: &File, position: u64) -> io::Result<[u8; 8]> {
    let mut word = [0; 8];
    file.seek(SeekFrom::Start(position))?;
    file.read_exact(&mut word)?;
    Ok(word)
}

/// `None` past the last.
fn message_at(file: &File, mut start: u64) -> io::Result<Option<Message>> {
    // Some writers pad the magic to 64 bytes.
    while start < 64 && word_at(file, start)? == [0; 8] {
        start += 8;
    }
    let [0xff, 0xff, 0xff, 0xff, length @ ..] = word_at(file, start)? else { return Ok(None) };
    let length = u64::from(u32::from_le_bytes(length));
    let mut header = Vec::new();
    file.take(length).read_to_end(&mut header)?;
    let Ok(message) = arrow_ipc::root_as_message(&header) else { return Ok(None) };

    let body = start + 8 + length;
    let batch =
        message.header_as_record_batch().or_else(|| message.header_as_dictionary_batch()?.data());
    let buffers =
        batch.filter(|batch| batch.compression().is_some()).and_then(|batch| batch.buffers());
    let mut unpacked = 0_u64;
    for buffer in buffers.into_iter().flatten().filter(|buffer| buffer.length() >= 8) {
        // A buffer that was left as it is states -1.
        let stated =
            i64::from_le_bytes(word_at(file, body.saturating_add(buffer.offset().unsigned_abs()))?);
        unpacked = unpacked.saturating_add(stated.max(0).unsigned_abs());
    }
    Ok(Some(Message { unpacked, end: body.saturating_add(message.bodyLength().unsigned_abs()) }))
}
