//! Parquet and Arrow, from files that the tests write.
#![cfg(feature = "parquet")]

use std::path::Path;
use std::sync::Arc;

use arrow_array::builder::{Int32Builder, MapBuilder, StringBuilder};
use arrow_array::types::{Int8Type, Int32Type};
use arrow_array::*;
use arrow_ipc::CompressionType;
use arrow_ipc::writer::{FileWriter, IpcWriteOptions, StreamWriter};
use arrow_schema::DataType;
use cq_block::Layout;
use cq_io::{Column, Error, ErrorKind, Expected, Options, TableReader, Type, Value, arrow};
use cq_testkit::Rng;
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, Encoding};
use parquet::data_type as physical;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter};

fn batch_of(arrays: Vec<ArrayRef>) -> RecordBatch {
    let named = arrays.into_iter().enumerate().map(|(at, array)| (format!("c{at}"), array, true));
    RecordBatch::try_from_iter_with_nullable(named).unwrap()
}

fn parquet(batch: &RecordBatch, codec: Compression) -> Vec<u8> {
    let properties =
        WriterProperties::builder().set_compression(codec).set_max_row_group_row_count(Some(7000));
    let mut writer =
        ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties.build())).unwrap();
    writer.write(batch).unwrap();
    writer.into_inner().unwrap()
}

fn feather(batch: &RecordBatch) -> Vec<u8> {
    let mut writer = FileWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    writer.write(batch).unwrap();
    writer.into_inner().unwrap()
}

fn stream(batch: &RecordBatch) -> Vec<u8> {
    let mut writer = StreamWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    writer.write(batch).unwrap();
    writer.into_inner().unwrap()
}

fn open(path: &Path, options: &Options) -> Result<TableReader, Error> {
    TableReader::open(path, options, &Expected::default())
}

/// Each column as its type and its cells, such as `DATE 2024-02-01 NULL`.
fn columns(mut table: TableReader) -> Result<Vec<String>, Error> {
    let mut columns =
        Vec::from_iter(table.types().iter().map(|ty| ty.map_or("-".into(), |ty| ty.to_string())));
    let mut row = Vec::new();
    while table.read_row(&mut row)?.is_some() {
        for (column, value) in columns.iter_mut().zip(row.drain(..)) {
            *column += &if value.is_null() { " NULL".into() } else { format!(" {value}") };
        }
    }
    Ok(columns)
}

fn read(bytes: &[u8], options: &Options) -> Result<Vec<String>, Error> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("t.parquet"), bytes).unwrap();
    columns(open(&folder.path().join("t.parquet"), options)?)
}

#[test]
fn each_type_keeps_its_meaning_in_each_format_and_codec() {
    let mut map = MapBuilder::new(None, StringBuilder::new(), Int32Builder::new());
    map.keys().append_value("k\"");
    map.values().append_value(1);
    map.append(true).unwrap();
    map.append(false).unwrap();
    let cents =
        Decimal128Array::from(vec![Some(-150), None]).with_precision_and_scale(10, 2).unwrap();
    let list = ListArray::from_iter_primitive::<Int32Type, _, _>([
        Some(vec![Some(1), None]),
        Some(vec![]),
    ]);
    let members = StructArray::from(batch_of(vec![Arc::new(Date32Array::from(vec![0, 1]))]));
    let cases: Vec<(ArrayRef, &str)> = vec![
        (Arc::new(Int8Array::from(vec![Some(-7), None])), "INTEGER -7 NULL"),
        (Arc::new(UInt64Array::from(vec![u64::MAX, 0])), "BIGINTEGER 18446744073709551615 0"),
        (Arc::new(BooleanArray::from(vec![true, false])), "BOOLEAN true false"),
        (Arc::new(Float32Array::from(vec![0.1, f32::NEG_INFINITY])), "FLOAT 0.1 -Infinity"),
        (Arc::new(Float64Array::from(vec![20.0, f64::NAN])), "FLOAT 20 NaN"),
        (Arc::new(cents), "DECIMAL(254,2) -1.50 NULL"),
        (Arc::new(Date32Array::from(vec![19_754, i32::MAX])), "DATE 2024-02-01 infinity"),
        (
            Arc::new(TimestampNanosecondArray::from(vec![-1, -i64::MAX])),
            "TIMESTAMP 1969-12-31 23:59:59.999999999 -infinity",
        ),
        (
            Arc::new(
                TimestampMillisecondArray::from(vec![253_402_214_400_000, 1 << 50])
                    .with_timezone("+02:00"),
            ),
            "TIMESTAMPTZ 9999-12-31 00:00:00+00 37648-05-06 22:07:22.624+00",
        ),
        (
            Arc::new(Time64NanosecondArray::from(vec![32_400_000_000_000, 5])),
            "TIME 09:00:00 00:00:00.000000005",
        ),
        (Arc::new(DurationSecondArray::from(vec![90, -360_000])), "INTERVAL 00:01:30 -100:00:00"),
        (Arc::new(IntervalYearMonthArray::from(vec![14, 0])), "INTERVAL 1 year 2 mons 00:00:00"),
        (Arc::new(LargeStringArray::from(vec!["02134", ""])), "TEXT 02134 "),
        (Arc::new(DictionaryArray::<Int8Type>::from_iter([Some("Köln"), None])), "TEXT Köln NULL"),
        (Arc::new(BinaryArray::from(vec![&b"old"[..], b"\xff\x00"])), "TEXT old \\xff00"),
        (Arc::new(list), "TEXT [1,null] []"),
        (Arc::new(members), r#"TEXT {"c0":"1970-01-01"} {"c0":"1970-01-02"}"#),
        (Arc::new(map.finish()), r#"TEXT {"k\"":1} NULL"#),
        (Arc::new(NullArray::new(2)), "- NULL NULL"),
    ];
    let (arrays, expected): (Vec<_>, Vec<_>) = cases.into_iter().unzip();
    let batch = batch_of(arrays);
    let codecs = [
        Compression::UNCOMPRESSED,
        Compression::SNAPPY,
        Compression::LZ4,
        Compression::LZ4_RAW,
        Compression::GZIP(Default::default()),
        Compression::BROTLI(Default::default()),
        Compression::ZSTD(Default::default()),
    ];
    for bytes in codecs
        .map(|codec| parquet(&batch, codec))
        .into_iter()
        .chain([feather(&batch), stream(&batch)])
    {
        assert_eq!(read(&bytes, &Options::default()).unwrap(), expected);
        assert_eq!(
            read(&bytes[..bytes.len() / 2], &Options::default()).unwrap_err().kind(),
            ErrorKind::Io
        );
    }
    let mut options = Options::default();
    options.nulls = vec!["NaN".into(), "-7".into()];
    let marked = read(&feather(&batch), &options).unwrap();
    assert_eq!([&marked[0], &marked[4]], ["INTEGER NULL NULL", "FLOAT 20 NULL"]);
}

/// A file with one column, which Arrow's own writer cannot make.
fn one_column(
    column: &str,
    encoding: Encoding,
    write: impl Fn(&mut SerializedColumnWriter<'_>),
) -> Vec<u8> {
    let schema =
        parquet::schema::parser::parse_message_type(&format!("message t {{ required {column}; }}"));
    let properties =
        WriterProperties::builder().set_dictionary_enabled(false).set_encoding(encoding);
    let mut file =
        SerializedFileWriter::new(Vec::new(), schema.unwrap().into(), properties.build().into())
            .unwrap();
    let mut group = file.next_row_group().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    write(&mut column);
    column.close().unwrap();
    group.close().unwrap();
    file.into_inner().unwrap()
}

fn only_column(bytes: &[u8]) -> String {
    read(bytes, &Options::default()).unwrap().concat()
}

#[test]
fn parquets_own_types_lose_nothing() {
    let fixed = |column: &str, bytes: Vec<u8>| {
        one_column(column, Encoding::PLAIN, |own| {
            own.typed::<physical::FixedLenByteArrayType>()
                .write_batch(&[bytes.clone().into()], None, None)
                .unwrap();
        })
    };
    let uuid = fixed("fixed_len_byte_array(16) a (UUID)", (0..16).collect());
    assert_eq!(only_column(&uuid), "UUID 00010203-0405-0607-0809-0a0b0c0d0e0f");
    let interval = fixed(
        "fixed_len_byte_array(12) a (INTERVAL)",
        [1_u32, 3, 1500].map(u32::to_le_bytes).concat(),
    );
    assert_eq!(only_column(&interval), "INTERVAL 1 mon 3 days 00:00:01.5");
    let int96 = one_column("int96 a", Encoding::PLAIN, |own| {
        let moments = [vec![1, 0, 2_440_588].into(), vec![0, 0, 5_373_484].into()];
        own.typed::<physical::Int96Type>().write_batch(&moments, None, None).unwrap();
    });
    assert_eq!(only_column(&int96), "TIMESTAMP 1970-01-01 00:00:00.000000001 9999-12-31 00:00:00");
}

/// Changes the one place in a file's footer that has these bytes.
fn patched(mut file: Vec<u8>, old: &[u8], new: &[u8]) -> Vec<u8> {
    let end = file.len() - 8;
    let length = u32::from_le_bytes(file[end..end + 4].try_into().unwrap());
    let places =
        Vec::from_iter((end - length as usize..end).filter(|&at| file[at..].starts_with(old)));
    assert_eq!(places.len(), 1);
    let length = length + new.len() as u32 - old.len() as u32;
    file[end..end + 4].copy_from_slice(&length.to_le_bytes());
    file.splice(places[0]..places[0] + old.len(), new.iter().copied());
    file
}

#[test]
fn the_quirks_of_other_writers_are_read() {
    let narrow = one_column("int32 a", Encoding::DELTA_BINARY_PACKED, |own| {
        own.typed::<physical::Int32Type>()
            .write_batch(&[i32::MAX, i32::MIN, 0], None, None)
            .unwrap();
    });
    assert_eq!(only_column(&narrow), "INTEGER 2147483647 -2147483648 0");

    // Differences of 64 bits, in a column that is then called an unsigned one of 32.
    let wide = one_column("int64 a (UINT_64)", Encoding::DELTA_BINARY_PACKED, |own| {
        own.typed::<physical::Int64Type>().write_batch(&[u32::MAX.into(), 0], None, None).unwrap();
    });
    let duckdb =
        patched(wide, b"\x15\x04\x25\x00\x18\x01a\x25\x1c", b"\x15\x02\x25\x00\x18\x01a\x25\x1a");
    assert_eq!(only_column(&duckdb), "INTEGER 4294967295 0");

    // A dictionary at offset 0, and a list where Parquet has a number now. Then field 12 follows, by its full number.
    let dremio = patched(narrow, b"\x26\x08\x3c", b"\x26\x08\x26\x00\x49\x1c\x15\x02\x00\x0c\x18");
    assert_eq!(only_column(&dremio), "INTEGER 2147483647 -2147483648 0");
}

#[test]
fn what_unpacks_beyond_the_limit_is_refused() {
    let long = |bytes: usize| Arc::new(StringArray::from(vec!["x".repeat(bytes)]));
    let (batch, mut options) = (batch_of(vec![long(3 << 20)]), Options::default());
    options.max_unpacked_size = 2 << 20;
    let packed =
        IpcWriteOptions::default().try_with_compression(Some(CompressionType::ZSTD)).unwrap();
    let mut writer = FileWriter::try_new_with_options(Vec::new(), &batch.schema(), packed).unwrap();
    writer.write(&batch).unwrap();
    for bytes in [parquet(&batch, Compression::SNAPPY), writer.into_inner().unwrap()] {
        assert_eq!(read(&bytes, &options).unwrap_err().kind(), ErrorKind::Limit);
        read(&bytes, &Options::default()).unwrap();
    }

    let repeated = batch_of(vec![Arc::new(DictionaryArray::new(
        Int8Array::from(vec![0; 100]),
        long(1 << 17),
    ))]);
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, feather(&repeated)).unwrap();
    let pieces = open(file.path(), &options).unwrap().read_pieces(&Layout::new(
        &["c0".into()],
        &[true],
        &[],
        0,
    ));
    assert_eq!(pieces.unwrap_err().kind(), ErrorKind::Limit);
}

#[test]
fn stored_rows_are_the_values_cast() {
    const ROWS: usize = 20_000;
    let rng = &mut Rng::with_seed(1);
    // Numbers of every magnitude, and some NULLs.
    let mut numbers = |bits: u32| {
        let one = |_| (rng.u8(..9) > 0).then(|| rng.i64(..) >> rng.u32(64 - bits..64));
        Vec::from_iter((0..ROWS).map(one))
    };
    let floats = numbers(64)
        .into_iter()
        .enumerate()
        .map(|(at, own)| Some(own? as f64 / [1.0, 100.0, 7.0][at % 3]));
    let decimals = numbers(64).into_iter().map(|own| Some(i128::from(own?) * 3));
    let words = numbers(5)
        .into_iter()
        .map(|own| own.map(|own| ["7", "NA", "a rather long word", ""][own as usize % 4]));
    let batch = batch_of(vec![
        Arc::new(Int64Array::from(numbers(64))),
        Arc::new(Float64Array::from_iter(floats)),
        Arc::new(Decimal128Array::from_iter(decimals).with_precision_and_scale(30, 3).unwrap()),
        Arc::new(Date32Array::from_iter(numbers(20).into_iter().map(|own| Some(own? as i32)))),
        Arc::new(TimestampNanosecondArray::from_iter(
            numbers(53).into_iter().map(|own| Some(own? * 250)),
        )),
        Arc::new(TimestampMillisecondArray::from(numbers(44))),
        Arc::new(DictionaryArray::<Int8Type>::from_iter(words)),
    ]);
    let typed = arrow::columns(&batch);
    let untyped = Vec::from_iter(typed.iter().map(|own| Column::from(own.name())));
    let (folder, mut options) = (tempfile::tempdir().unwrap(), Options::default());
    options.nulls = vec!["NA".into()];
    for (bytes, columns) in [
        (parquet(&batch, Compression::SNAPPY), &typed),
        (feather(&batch), &typed),
        (stream(&batch), &untyped),
    ] {
        let path = folder.path().join("t");
        std::fs::write(&path, bytes).unwrap();
        let cast = |(value, column): (Value, &Column)| match column.ty() {
            _ if value == "NA".into() => Value::Null,
            Some(ty) => value.cast(ty).unwrap(),
            None if value.is_null() => value,
            None => Value::from_cell(&value.to_string()),
        };
        let expected = Vec::from_iter(
            arrow::rows(&batch).map(|row| Vec::from_iter(row.into_iter().zip(columns).map(cast))),
        );
        let (mut table, layout, mut seen) =
            (open(&path, &options).unwrap(), Layout::new(columns, &[true; 7], &[], 0), 0);
        while let pieces = table.read_pieces(&layout).unwrap()
            && !pieces.is_empty()
        {
            for (piece, (offset, row)) in
                pieces.iter().flat_map(|own| own.rows.rows().enumerate().map(move |row| (own, row)))
            {
                let found =
                    Vec::from_iter((0..7).map(|column| row.value(column, &layout).unwrap()));
                assert_eq!(found, expected[piece.jumps[0].1 as usize - 1 + offset]);
                seen += 1;
            }
        }
        assert_eq!(seen, ROWS);
    }
}

#[test]
fn parts_of_different_types_get_one_that_holds_them_all() {
    let folder = tempfile::tempdir().unwrap();
    let part = |name: &str, scale: i8, note: ArrayRef| {
        let price = Decimal128Array::from(vec![1234]).with_precision_and_scale(9, scale).unwrap();
        std::fs::write(
            folder.path().join(name),
            parquet(&batch_of(vec![Arc::new(price), note]), Compression::SNAPPY),
        )
        .unwrap();
    };
    part("0.parquet", 2, Arc::new(NullArray::new(1)));
    part("000001_0", 3, Arc::new(StringArray::from(vec!["x"])));
    assert_eq!(
        columns(open(folder.path(), &Options::default()).unwrap()).unwrap(),
        ["NUMERIC 12.34 1.234", "TEXT NULL x"]
    );
}

#[test]
fn what_goes_out_takes_the_narrowest_type_that_loses_nothing() {
    let money = Type::Decimal { precision: 9, scale: 2 };
    let number = |digits: &str| Value::Decimal(digits.parse().unwrap());
    let huge = "9".repeat(45);
    for (ty, value, expected, spelled) in [
        (None, Value::Int(7), DataType::Int64, "7"),
        (None, "1.50".into(), DataType::Utf8, "1.50"),
        (None, number("0.125"), DataType::Decimal128(38, 3), "0.125"),
        (Some(Type::Text), "7".into(), DataType::Utf8, "7"),
        (Some(Type::Boolean), true.into(), DataType::Boolean, "true"),
        (
            Some(Type::Integer),
            number("18446744073709551616"),
            DataType::Decimal128(38, 0),
            "18446744073709551616",
        ),
        (Some(Type::Integer), number(&huge), DataType::Utf8, &huge),
        (Some(money), number("-0.5"), DataType::Decimal128(38, 2), "-0.50"),
        (Some(Type::Float), number("0.1"), DataType::Float64, "0.1"),
        (Some(Type::Date), "1969-12-31".into(), DataType::Date32, "1969-12-31"),
        (
            Some(Type::Timestamp),
            "2024-02-29 01:02:03.000000004".into(),
            DataType::Timestamp(arrow_schema::TimeUnit::Nanosecond, None),
            "2024-02-29 01:02:03.000000004",
        ),
    ] {
        let (columns, rows) = (vec![Column::new("a", ty)], [[value], [Value::Null]]);
        assert_eq!(*arrow::record_batch(&columns, &rows).unwrap().column(0).data_type(), expected);
        let (mut writer, mut bytes) = (arrow::ParquetWriter::new(columns), Vec::new());
        rows.into_iter().for_each(|row| writer.write_row(row).unwrap());
        writer.finish(&mut bytes).unwrap();
        assert!(only_column(&bytes).ends_with(&format!(" {spelled} NULL")), "{spelled}");
    }
    assert!(arrow::record_batch(&["a".into()], [[1, 2]]).is_err());
}
