"""Frames and rows keep their columns, their names and their values."""

import datetime
import sqlite3
import uuid
from collections import namedtuple

import cq_engine as cq
import numpy as np
import pandas as pd
import polars as pl
import pytest


def rows(query, table):
    return sorted(cq.Database(f"CREATE VIEW v AS {query}", {"t": table})["v"], key=str)


@pytest.mark.parametrize("ids", [[1, 2, 3], [10, 20, 30], [1, 2, 4], [3, 2, 1]])
def test_a_named_index_is_a_column_whatever_its_values(ids):
    frame = pd.DataFrame({"id": ids, "n": [7, 8, 9]}).set_index("id")
    assert rows("SELECT id, n FROM t", frame) == sorted(zip(ids, [7, 8, 9], strict=True))
    assert list(frame.columns) == ["n"]


def named_rows():
    connection = sqlite3.connect(":memory:")
    connection.row_factory = sqlite3.Row
    yield connection.execute("SELECT 10 AS n, 1 AS id").fetchone()
    connection.close()
    yield namedtuple("Row", "n id")(10, 1)
    yield pd.Series({"n": 10, "id": 1})
    yield next(pd.DataFrame({"n": [10], "id": [1]}).itertuples())
    yield np.array([(10, 1)], dtype=[("n", "i8"), ("id", "i8")])[0]


@pytest.mark.parametrize("row", list(named_rows()), ids=lambda row: type(row).__name__)
def test_a_row_with_names_goes_by_them(row):
    db = cq.Database("CREATE TABLE t (id INT, n INT); CREATE VIEW v AS SELECT id, n FROM t", {"t": [row]})
    db.apply(insert={"t": [row]})
    assert list(db["v"]) == [(1, 10), (1, 10)]


@pytest.mark.parametrize("frequency", ["Y", "Y-JUN", "Q", "Q-MAR", "M", "2M", "W", "W-WED", "D", "h", "min", "s", "ms", "us"])
def test_a_period_is_spelled_as_pandas_spells_it(frequency):
    periods = [pd.Period(moment, frequency) for moment in ["1969-12-30 23:59:58.5", "2021-03-01", "2024-12-31 08:30"]]
    expected = sorted([(str(period),) for period in periods], key=str)
    assert rows("SELECT CAST(p AS TEXT) FROM t", pd.DataFrame({"p": pd.PeriodIndex(periods)})) == expected
    assert rows("SELECT CAST(p AS TEXT) FROM t", [{"p": period} for period in periods]) == expected


@pytest.mark.parametrize(
    "frame",
    [
        lambda cells: pd.DataFrame({"id": [1, 2], "x": pd.Series(cells, dtype=object)}),
        lambda cells: pl.DataFrame({"id": [1, 2], "x": pl.Series(cells, dtype=pl.Object)}),
    ],
    ids=["pandas", "polars"],
)
def test_objects_are_their_values_or_are_refused_where_they_are_read(frame):
    assert rows("SELECT CAST(x AS TEXT) FROM t", frame([7, "seven"])) == [("7",), ("seven",)]
    one = uuid.UUID(int=1)
    assert rows("SELECT CAST(x AS TEXT) FROM t", frame([one, None])) == [(str(one),), (None,)]
    assert rows("SELECT id FROM t", frame([object(), object()])) == [(1,), (2,)]
    with pytest.raises(cq.DataError, match="column x"):
        rows("SELECT x FROM t", frame([object(), object()]))


@pytest.mark.parametrize("table", [[{"id": 1}], pd.DataFrame({"id": [1]})], ids=["dicts", "frame"])
def test_a_column_that_is_left_out_has_its_default(table):
    db = cq.Database("CREATE TABLE t (id INT, n INT DEFAULT 5); CREATE VIEW v AS SELECT id, n FROM t", {"t": table})
    assert list(db["v"]) == [(1, 5)]


def test_times_and_bytes_come_back_as_they_went_in():
    row = {
        "took": datetime.timedelta(days=-2, microseconds=5),
        "at": datetime.time(9, 30, 0, 250),
        "seen": datetime.datetime(2024, 3, 30, 23, 30, tzinfo=datetime.timezone.utc),
        "raw": b"\x00\xff",
        "far": float("-inf"),
        "key": uuid.UUID(int=1),
    }
    assert rows("SELECT * FROM t", [row]) == [tuple(row.values())]
    view = cq.Database("SELECT CAST(seen AS DATE) FROM t", {"t": [row]}, time_zone="Europe/Madrid")["Q"]
    assert list(view) == [(datetime.date(2024, 3, 31),)]


def test_an_ordered_category_keeps_its_order():
    frame = pd.DataFrame({"level": pd.Categorical(["low", "high", "mid"], ["low", "mid", "high"], ordered=True)})
    db = cq.Database("SELECT MAX(level) FROM t", {"t": frame})
    assert list(db["Q"]) == [("high",)]
    with pytest.raises(cq.DataError, match="labels"):
        db.insert("t", [("extreme",)])
