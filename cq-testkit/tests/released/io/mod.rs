//! `cq-io`: its types' traits, and its default options.

mod tables;
mod updates;
mod writer;

use std::fmt::Debug;

use cq_io::{
    DateOrder, Error, ErrorKind, Event, Expected, Format, Header, Next, Options, TableReader,
    Target, TimeUnit, UpdateReader, Writer,
};

use crate::assert_is;

reexports!(cq_io from cq_value: Action, Column, Type, Value);
implements!([DateOrder, ErrorKind, Format, Header, TimeUnit]: Copy + Debug + Eq + Send + Sync);
implements!([Error, Expected, Options]: Clone + Debug + Eq + Send + Sync);
implements!([Event, Target]: Clone + Debug + Send + Sync);
implements!([Next<'_>, Writer<Vec<u8>>]: Debug + Send + Sync);
implements!([TableReader, UpdateReader]: Debug + Send);
implements!([Event, Expected, Header, Options]: Default);
implements!([Error]: std::error::Error);

/// The default options, with one change.
fn options(change: impl FnOnce(&mut Options)) -> Options {
    let mut options = Options::default();
    change(&mut options);
    options
}

#[test]
fn by_default_everything_is_detected() {
    let options = Options::default();
    assert_is::<[Header; 2]>([options.header, Header::default()], [Header::Expected; 2]);
    assert_is::<Option<u8>>(options.delimiter, None);
    assert_is::<Option<u64>>(options.skip_lines, None);
    assert_is::<bool>(options.keep_empty_rows, false);
    assert_is::<Vec<String>>(options.nulls, Vec::new());
    assert_is::<Option<String>>(options.encoding, None);
    assert_is::<Option<DateOrder>>(options.date_order, None);
    assert_is::<Option<bool>>(options.decimal_comma, None);
    assert_is::<Option<TimeUnit>>(options.timestamp_unit, None);
    assert_is::<Option<bool>>(options.base64_decimals, None);
    assert_is::<usize>(options.max_row_size, 16 << 20);
}

#[test]
fn by_default_nothing_is_expected() {
    let expected = Expected::default();
    assert_is::<Option<Vec<cq_io::Column>>>(expected.schema, None);
    assert_is::<Vec<String>>(expected.names, Vec::new());
    assert_is::<Option<usize>>(expected.arity, None);
}
