"""Steps, lookups and errors."""

import multiprocessing
import subprocess
import sys
from datetime import date, datetime
from decimal import Decimal

import cq_engine as cq
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

SHOP = """
    CREATE TABLE stores (store INT PRIMARY KEY, city TEXT);
    CREATE TABLE sales (store INT, amount INT);
    CREATE VIEW revenue AS SELECT city, SUM(amount) AS total FROM sales JOIN stores USING (store) GROUP BY city;
    CREATE VIEW sold AS SELECT * FROM sales;
"""


def shop(**options):
    return cq.Database(SHOP, {"stores": [(1, "Oslo"), (2, "Bern")], "sales": [(1, 5), (1, 7), (2, 1)]}, **options)


def test_a_step_changes_several_tables_and_gives_the_net_changes():
    db = shop()
    changes = db.apply(
        delete={"sales": [(2, 1), (1, 5)]}, insert={"sales": [(1, 5)], "stores": [(1, "Rome")]}, changes=True
    )
    assert sorted(changes["revenue"]) == [("+", ("Rome", 12)), ("-", ("Bern", 1)), ("-", ("Oslo", 12))]
    assert changes["sold"] == [("-", (2, 1))]
    assert list(db) == ["revenue", "sold"]


@pytest.mark.parametrize("form", [list, lambda rows: pl.DataFrame(rows, ["store", "amount"], orient="row")])
def test_a_bad_row_is_named_and_nothing_of_its_step_stays(form):
    db = shop()
    with pytest.raises(cq.DataError, match=r"^sales, row 2: .*amount.*many") as caught:
        db.apply(delete={"sales": [(1, 5)]}, insert={"stores": [(3, "Rome")], "sales": form([(1, "2"), (1, "many")])})
    assert (caught.value.table, caught.value.row) == ("sales", 2)
    assert sorted(db["revenue"]) == [("Bern", 1), ("Oslo", 12)]


def test_a_bad_first_row_is_named_however_far_down():
    amounts = ["1"] * 70_000 + ["many"]
    with pytest.raises(cq.DataError, match="^sales, row 70001: "):
        cq.Database(SHOP, {"sales": pl.DataFrame({"store": 1, "amount": amounts})})


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ((1, 5), "a row is a tuple or a dict, not int"),
        (["15"], "not str"),
        ([{1, 5}], "not set"),
        ([(1, 5, 6)], "3"),
        ([(1, 2.5)], "2.5"),
        ([(1, float("inf"))], "Infinity"),
        ([(1, {5})], "not set"),
        ([(1, "\ud800")], "surrogates"),
        ([{"store": 1}], "amount"),
        (pa.table({"store": [1], "price": [5]}), "amount"),
        (pa.table({"store": [1], "amount": [[5]]}), "amount"),
        (pa.table([[1], [5], [6]], names=["store", "amount", "amount"]), "two columns are called amount"),
    ],
)
def test_what_is_no_row_is_refused(rows, cause):
    db = shop()
    with pytest.raises(cq.DataError, match=cause):
        db.insert("sales", rows)
    assert len(db["sold"]) == 3


def test_a_fault_in_the_text_has_its_place():
    with pytest.raises(cq.QueryError, match="amont") as caught:
        cq.Database("CREATE TABLE sales (amount INT);\nSELECT amont FROM sales")
    assert (caught.value.line, caught.value.column) == (2, 8)


@pytest.mark.parametrize("option", [{"static": ["shops"]}, {"keys": {"shops": ["a"]}}, {"tables": {"shops": []}}])
def test_a_misspelt_table_is_refused(option):
    with pytest.raises(cq.Error, match="shops"):
        cq.Database(SHOP, **option)


def test_one_name_is_not_taken_for_a_list_of_letters():
    with pytest.raises(TypeError, match="list of names"):
        shop(static="stores")


def test_deletes_that_pandas_has_made_floats_find_their_rows():
    sales = pd.DataFrame({"store": [1] * 1000 + [None], "amount": range(1001)})
    db = cq.Database(SHOP, {"sales": [(1, amount) for amount in range(1000)]})
    db.delete("sales", sales.dropna())
    assert not db["sold"]


def test_a_delete_that_finds_no_row_warns():
    db = shop()
    with pytest.warns(RuntimeWarning, match="^2 of the rows to delete from sales were not there"):
        db.delete("sales", [(1, 5), (1, 5), (9, 9)])
    db.delete("sales", [(1, 7)])
    assert list(db["sold"]) == [(2, 1)]


@pytest.mark.parametrize("key", [[(1,)], [{"store": 1}], pl.DataFrame({"store": [1]})])
def test_a_key_is_enough_to_delete(key):
    db = shop()
    db.delete("stores", key)
    assert list(db["revenue"]) == [("Bern", 1)]


def test_a_static_table_is_replaced_but_not_updated():
    db = shop(static=["stores"])
    revenue = db["revenue"]
    with pytest.raises(cq.DataError, match="static"):
        db.insert("stores", [(3, "Rome")])
    with pytest.raises(cq.DataError, match="^stores, row 2"):
        db.replace("stores", [(1, "Rome"), ("x", "Rome")])
    assert len(revenue) == 2
    db.replace("stores", pl.DataFrame({"city": ["Rome"], "store": [2]}))
    assert list(revenue) == [("Rome", 1)]
    db.replace("stores", [])
    assert list(revenue) == []


def test_an_append_only_table_takes_no_delete():
    with pytest.raises(cq.DataError, match="append-only"):
        shop(append_only=["sales"]).delete("sales", [(1, 5)])


def test_no_table_is_replaced_beside_one_whose_rows_are_not_kept():
    db = shop(append_only=["sales"])
    with pytest.raises(cq.QueryError, match="append-only table sales are not kept"):
        db.replace("stores", [])
    assert len(db["revenue"]) == 2


def test_rules_take_tuples_and_frames():
    db = cq.Database("Q(A,B) = R(A), S^s(A,B), T(B)", {"S": pd.DataFrame({"x": [1, 2], "y": ["a", "b"]})})
    db.apply(insert={"R": [(1,), (2,)], "T": pl.DataFrame({"any": ["b"]})})
    assert list(db["Q"]) == [(2, "b")]


def test_a_rules_table_keeps_the_order_of_its_first_names():
    db = cq.Database("Q(A,B) = R(A,B)")
    db.insert("R", [{"x": 1, "y": 2}, {"y": 4, "x": 3}])
    db.insert("R", pd.DataFrame({"x": [5], "y": [6]}).set_index("x"))
    db.insert("R", pl.DataFrame({"left": [7], "right": [8]}))
    db.delete("R", [{"y": 2, "x": 1}])
    with pytest.raises(cq.DataError, match="first given the columns x, y"):
        db.insert("R", [{"y": 1, "z": 2}])
    assert sorted(db["Q"]) == [(3, 4), (5, 6), (7, 8)]


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_the_scale_of_the_first_decimals_rounds_no_later_ones(frame):
    db = cq.Database("SELECT SUM(price) FROM t", {"t": frame({"price": [Decimal("1.5"), Decimal(2)]})})
    for later in (frame({"price": [Decimal("1.25")]}), [(Decimal("1.25"),)], [(1.25,)]):
        with pytest.raises(cq.DataError, match="1.25.* decimal places .* CREATE TABLE"):
            db.insert("t", later)
    db.insert("t", frame({"price": [Decimal("100.500")]}))
    assert list(db["Q"]) == [(Decimal(104),)]


def test_an_interrupt_of_the_code_that_feeds_a_stream_stays_one():
    first = pa.record_batch({"store": [1], "amount": [1]})

    def batches():
        yield first
        raise KeyboardInterrupt

    db = shop()
    with pytest.raises(KeyboardInterrupt):
        db.insert("sales", pa.RecordBatchReader.from_batches(first.schema, batches()))
    assert len(db["sold"]) == 3


def test_the_dialects_differ():
    text = "CREATE TABLE t (a TEXT); SELECT a FROM t WHERE a LIKE 'x'"
    assert len(cq.Database(text, {"t": [("X",)]})["Q"]) == 1
    assert len(cq.Database(text, {"t": [("X",)]}, dialect="postgres")["Q"]) == 0


@pytest.mark.parametrize("indexes", [None, {"sold": ["amount"]}])
def test_lookups(indexes):
    db = shop(indexes=indexes)
    sold, sevens = db["sold"], db["sold"].where(amount=7)
    db.insert("sales", [(None, 7), (1, 7)])
    assert len(sevens) == 3
    assert list(sevens.where(store=None)) == [(None, 7)]
    assert pl.DataFrame(sevens.where(store=1.0)).rows() == [(1, 7), (1, 7)]
    assert not sevens.where(amount=5)
    assert (1, 5) in sold
    assert (1, 5) not in sevens
    assert (1, 6) not in sold
    assert (1,) not in sold
    with pytest.raises(KeyError, match="store, amount"):
        sold.where(price=1)
    with pytest.raises(KeyError, match="revenue, sold"):
        db["profit"]


@pytest.mark.parametrize(
    ("ty", "given", "read"),
    [
        ("BIGINT", 2**63 - 1, 2**63 - 1),
        ("BIGINT", np.int8(-3), -3),
        ("BIGINT", pd.NA, None),
        ("NUMERIC", 10**30, Decimal(10**30)),
        ("DECIMAL(5, 2)", 0.1, Decimal("0.10")),
        ("DOUBLE", 0.1 + 0.2, 0.1 + 0.2),
        ("DOUBLE", np.float32(0.1), 0.1),
        ("DOUBLE", 3, 3.0),
        ("TEXT", "007", "007"),
        ("TEXT", "a\0b", "a\0b"),
        ("BOOLEAN", np.True_, True),
        ("DATE", "2024-02-29", date(2024, 2, 29)),
        ("TIMESTAMP", pd.NaT, None),
        ("TIMESTAMP", pd.Timestamp("2024-01-01 00:30+01:00"), datetime(2023, 12, 31, 23, 30)),
        ("TIMESTAMP", np.datetime64("2024-01-01T00:00:00.000001"), datetime(2024, 1, 1, microsecond=1)),
    ],
)
def test_a_value_comes_back_in_its_columns_type(ty, given, read):
    db = cq.Database(f"CREATE TABLE t (a {ty}); SELECT a FROM t", {"t": [(given,)]})
    assert repr(list(db["Q"])) == repr([(read,)])
    assert (given,) in db["Q"]


def test_a_generator_may_reuse_its_row():
    def rows():
        row = {"store": 1}
        for row["amount"] in (1, 2):
            yield row

    assert sorted(cq.Database(SHOP, {"sales": rows()})["sold"]) == [(1, 1), (1, 2)]


def test_a_view_can_feed_its_own_database():
    db = shop()
    db.insert("sales", db["sold"])
    db.insert("sales", (row for row in db["sold"]))
    assert sorted(db["revenue"]) == [("Bern", 4), ("Oslo", 48)]


def test_it_needs_no_other_package():
    program = f"""
import sys
sys.modules.update(dict.fromkeys(["numpy", "pandas", "polars", "pyarrow", "duckdb"]))
import cq_engine as cq
print(list(cq.Database({SHOP!r}, {{"sales": [(1, 2)]}})["sold"]))"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[(1, 2)]\n"


def test_changes_come_as_arrow():
    db = cq.Database("CREATE TABLE t (op TEXT, n INT); SELECT op, SUM(n) AS n FROM t GROUP BY op")
    db.insert("t", [("a", 1)])
    changes = db.apply(insert={"t": [("a", 2)]}, changes="arrow")["Q"]
    assert len(changes) == 2
    assert pa.table(changes).to_pydict() == {"op_2": ["-", "+"], "op": ["a", "a"], "n": [1, 3]}
    with pytest.raises(ValueError, match="'arrow'"):
        db.apply(insert={"t": [("b", 2)]}, changes="pandas")
    assert list(db["Q"]) == [("a", 3)]


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_process_has_workers_of_its_own():
    rows = pa.table({"n": range(100_000)})
    db = cq.Database("SELECT SUM(n) FROM t", tables={"t": rows}, workers=2)

    def double():
        db.insert("t", rows)
        assert list(db["Q"]) == [(100_000 * 99_999,)]

    child = multiprocessing.get_context("fork").Process(target=double, daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 0
