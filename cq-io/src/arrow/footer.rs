//! Reads a Parquet file's footer, even if it has fields that its writer has made up.

use std::fs::File;

use parquet::errors::ParquetError;
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};
use parquet::file::reader::{ChunkReader, Length};
use thrift::protocol::{
    TCompactInputProtocol, TCompactOutputProtocol, TInputProtocol, TOutputProtocol, TType,
};

/// The fields that lead to a column's metadata: the row groups, their columns, and that.
const COLUMN_METADATA: [i16; 3] = [4, 1, 3];
/// The later ones are statistics and filters. Dremio used their numbers before Parquet did.
const LAST_NEEDED_FIELD: i16 = 11;
const MAX_DEPTH: usize = 16;

pub(super) fn footer(file: &File) -> Result<ParquetMetaData, ParquetError> {
    let outcome = ParquetMetaDataReader::new().parse_and_finish(file);
    outcome.or_else(|error| without_unneeded_fields(file).ok_or(error))
}

fn without_unneeded_fields(file: &File) -> Option<ParquetMetaData> {
    let end = file.len().checked_sub(8)?;
    let length = u32::from_le_bytes(*file.get_bytes(end, 4).ok()?.first_chunk()?);
    let bytes = file.get_bytes(end.checked_sub(length.into())?, length as usize).ok()?;
    let mut kept = Vec::new();
    let mut from = TCompactInputProtocol::new(&bytes[..]);
    let mut to = TCompactOutputProtocol::new(&mut kept);
    copy(TType::Struct, &mut Vec::new(), &mut from, &mut to).ok()?;
    ParquetMetaDataReader::decode_metadata(&kept).ok()
}

/// Copies one value. `path` has the number of each field around it.
fn copy(
    ty: TType,
    path: &mut Vec<i16>,
    from: &mut impl TInputProtocol,
    to: &mut impl TOutputProtocol,
) -> thrift::Result<()> {
    match ty {
        TType::Bool => to.write_bool(from.read_bool()?),
        TType::I08 => to.write_i8(from.read_i8()?),
        TType::I16 => to.write_i16(from.read_i16()?),
        TType::I32 => to.write_i32(from.read_i32()?),
        TType::I64 => to.write_i64(from.read_i64()?),
        TType::Double => to.write_double(from.read_double()?),
        TType::String => to.write_bytes(&from.read_bytes()?),
        TType::List => {
            let list = from.read_list_begin()?;
            if list.element_type == TType::List {
                return Err("a footer has no lists of lists".into());
            }
            to.write_list_begin(&list)?;
            (0..list.size).try_for_each(|_| copy(list.element_type, path, from, to))
        }
        TType::Struct if path.len() < MAX_DEPTH => {
            from.read_struct_begin()?;
            to.write_struct_begin(&thrift::protocol::TStructIdentifier::new(""))?;
            while let field = from.read_field_begin()?
                && let Some(number) = field.id
            {
                if *path == COLUMN_METADATA && number > LAST_NEEDED_FIELD {
                    from.skip(field.field_type)?;
                    continue;
                }
                to.write_field_begin(&field)?;
                path.push(number);
                copy(field.field_type, path, from, to)?;
                path.pop();
            }
            to.write_field_stop()?;
            from.read_struct_end().and_then(|()| to.write_struct_end())
        }
        _ => Err("a footer has no such value".into()),
    }
}
