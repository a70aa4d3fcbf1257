//! Opens a Parquet file, with each row group as a section.
//!
//! The Arrow reader would misread or refuse a few kinds of column. It is told that they have another type, which
//! is stored in just the same way.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Int32Type, Int64Type, UInt32Type};
use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::extension::EXTENSION_TYPE_NAME_KEY;
use arrow_schema::{ArrowError, DataType, Field, Schema, SchemaRef};
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use parquet::basic::{ConvertedType, Encoding, LogicalType, Type as Physical};
use parquet::errors::ParquetError;
use parquet::file::metadata::{
    ColumnChunkMetaData, FileMetaData, ParquetMetaData, RowGroupMetaData,
};
use parquet::schema::types::{SchemaDescriptor, Type};

use super::batches::{BATCH_ROWS, BatchTable, Batches, Section};
use super::footer::footer;
use super::values::{INT96, INTERVAL, UUID};
use crate::format::guarded;
use crate::{Error, ErrorKind, Options};

struct ParquetFile {
    path: PathBuf,
    metadata: ParquetMetaData,
    /// What its columns mean.
    schema: SchemaRef,
}

pub(crate) fn open_parquet(
    file: &File,
    path: &Path,
    options: &Options,
) -> Result<BatchTable, Error> {
    let name = path.display().to_string();
    let opened = guarded(|| ParquetFile::open(file, path));
    let file = Arc::new(opened.map_err(|message| Error::new(ErrorKind::Io, &name, None, message))?);
    let mut sections = Vec::new();
    let mut line = 1_u64;
    for (group, own) in file.metadata.row_groups().iter().enumerate() {
        // Only a page is unpacked at a time, but a page may be a whole column of its group.
        let largest =
            own.columns().iter().map(|column| column.uncompressed_size()).max().unwrap_or(0);
        if largest.unsigned_abs() > options.max_unpacked_size as u64 {
            return Err(Error::too_large(
                &name,
                "a column of one row group",
                options.max_unpacked_size,
            ));
        }
        let file = file.clone();
        let open = move || {
            file.row_group(group).unwrap_or_else(|error| Box::new([Err(error.into())].into_iter()))
        };
        sections.push(Section::new(Box::new(std::iter::once_with(open).flatten()), line));
        line = line.saturating_add(own.num_rows().unsigned_abs());
    }
    Ok(BatchTable::new(name, &file.schema, sections, options))
}

/// The extension type of a column whose meaning the Arrow reader would lose.
fn extension(column: &Type) -> Option<&'static str> {
    let info = column.get_basic_info();
    match column {
        Type::GroupType { .. } => None,
        _ if column.get_physical_type() == Physical::INT96 => Some(INT96),
        _ if info.converted_type() == ConvertedType::INTERVAL => Some(INTERVAL),
        _ => (info.logical_type_ref() == Some(&LogicalType::Uuid)).then_some(UUID),
    }
}

impl ParquetFile {
    fn open(file: &File, path: &Path) -> Result<Self, ParquetError> {
        let mut own = Self {
            path: path.to_owned(),
            metadata: footer(file)?,
            schema: Arc::new(Schema::empty()),
        };
        let mut fields = Vec::new();
        let columns = own.metadata.file_metadata().schema().get_fields();
        for (field, column) in own.as_read(None)?.schema().fields().iter().zip(columns) {
            let mut field = (**field).clone();
            if let Some(extension) = extension(column) {
                field
                    .metadata_mut()
                    .insert(EXTENSION_TYPE_NAME_KEY.to_owned(), extension.to_owned());
            }
            fields.push(field);
        }
        own.schema = Arc::new(Schema::new(fields));
        Ok(own)
    }

    /// The file is opened again, because threads cannot share a position in it.
    fn row_group(&self, group: usize) -> Result<Batches, ParquetError> {
        let metadata = self.as_read(Some(self.metadata.row_group(group)))?;
        let builder =
            ParquetRecordBatchReaderBuilder::new_with_metadata(File::open(&self.path)?, metadata);
        let reader = builder.with_batch_size(BATCH_ROWS).build()?;
        let schema = self.schema.clone();
        Ok(Box::new(reader.map(move |batch| narrowed(&batch?, &schema))))
    }

    /// Whether a column has 32-bit integers, and in this group only their differences. DuckDB takes those in 64 bits.
    fn has_wide_differences(&self, column: usize, group: &RowGroupMetaData) -> bool {
        let is_narrow =
            matches!(self.schema.field(column).data_type(), DataType::Int32 | DataType::UInt32);
        let leaf = (0..group.num_columns())
            .find(|&leaf| group.schema_descr().get_column_root_idx(leaf) == column);
        let encodings =
            Vec::from_iter(leaf.into_iter().flat_map(|leaf| group.column(leaf).encodings()));
        is_narrow
            && encodings.contains(&Encoding::DELTA_BINARY_PACKED)
            && encodings
                .iter()
                .all(|own| matches!(own, Encoding::DELTA_BINARY_PACKED | Encoding::RLE))
    }

    /// The metadata of a file that has only this row group, if any, with the types that the reader is told.
    fn as_read(
        &self,
        group: Option<&RowGroupMetaData>,
    ) -> Result<ArrowReaderMetadata, ParquetError> {
        let file = self.metadata.file_metadata();
        let mut columns = file.schema().get_fields().to_vec();
        for (position, column) in columns.iter_mut().enumerate() {
            let retyped = match extension(column) {
                Some(INT96 | INTERVAL) => {
                    Type::primitive_type_builder(column.name(), Physical::FIXED_LEN_BYTE_ARRAY)
                        .with_length(12)
                }
                _ if group.is_some_and(|group| self.has_wide_differences(position, group)) => {
                    Type::primitive_type_builder(column.name(), Physical::INT64)
                }
                _ => continue,
            };
            *column =
                Arc::new(retyped.with_repetition(column.get_basic_info().repetition()).build()?);
        }
        let root = Type::group_type_builder(file.schema().name()).with_fields(columns).build()?;
        let schema = Arc::new(SchemaDescriptor::new(Arc::new(root)));
        let groups = group.map(|group| with_schema(group, &schema)).transpose()?;
        let rows = group.map_or(0, RowGroupMetaData::num_rows);
        let pairs = file.key_value_metadata().cloned();
        let file = FileMetaData::new(file.version(), rows, None, pairs, schema, None);
        let metadata = Arc::new(ParquetMetaData::new(file, Vec::from_iter(groups)));
        let plain = ArrowReaderMetadata::try_new(metadata.clone(), ArrowReaderOptions::new())?;

        // Views point into a page's dictionary, where copies of one long value could fill the memory.
        let as_views = |field: &Arc<Field>| match field.data_type() {
            DataType::Utf8 | DataType::LargeUtf8 => {
                (**field).clone().with_data_type(DataType::Utf8View)
            }
            DataType::Binary | DataType::LargeBinary => {
                (**field).clone().with_data_type(DataType::BinaryView)
            }
            _ => (**field).clone(),
        };
        let viewed =
            Arc::new(Schema::new(Vec::from_iter(plain.schema().fields().iter().map(as_views))));
        Ok(ArrowReaderMetadata::try_new(metadata, ArrowReaderOptions::new().with_schema(viewed))
            .unwrap_or(plain))
    }
}

fn with_schema(
    group: &RowGroupMetaData,
    schema: &Arc<SchemaDescriptor>,
) -> Result<RowGroupMetaData, ParquetError> {
    let chunk = |(leaf, own): (usize, &ColumnChunkMetaData)| {
        ColumnChunkMetaData::builder(schema.column(leaf))
            .set_compression(own.compression())
            .set_num_values(own.num_values())
            .set_total_compressed_size(own.compressed_size())
            .set_data_page_offset(own.data_page_offset())
            // Some writers put 0 for none.
            .set_dictionary_page_offset(own.dictionary_page_offset().filter(|&offset| offset > 0))
            .build()
    };
    let chunks = group.columns().iter().enumerate().map(chunk).collect::<Result<_, _>>()?;
    RowGroupMetaData::builder(schema.clone())
        .set_num_rows(group.num_rows())
        .set_column_metadata(chunks)
        .build()
}

/// The batch with 32 bits again where it was read with 64. Sums of differences agree in those.
fn narrowed(batch: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch, ArrowError> {
    let narrow = |(array, field): (&ArrayRef, &Arc<Field>)| -> ArrayRef {
        match (array.as_primitive_opt::<Int64Type>(), field.data_type()) {
            (Some(wide), DataType::Int32) => {
                Arc::new(wide.unary::<_, Int32Type>(|number| number as i32))
            }
            (Some(wide), DataType::UInt32) => {
                Arc::new(wide.unary::<_, UInt32Type>(|number| number as u32))
            }
            _ => array.clone(),
        }
    };
    RecordBatch::try_new(
        schema.clone(),
        batch.columns().iter().zip(schema.fields()).map(narrow).collect(),
    )
}
