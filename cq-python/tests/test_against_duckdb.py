"""After every step each view equals DuckDB's answer, whichever library made the frames."""

import random
from collections import Counter
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal
from zoneinfo import ZoneInfo

import cq_engine as cq
import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

NAN = float("nan")
BERLIN = ZoneInfo("Europe/Berlin")
# The clocks go back an hour later, so two of the moments have the same local time.
START = datetime(2024, 10, 27, tzinfo=timezone.utc)

SALES = pa.schema(
    {
        "store": pa.int64(),
        "kind": pa.string(),
        "weight": pa.float64(),
        "price": pa.decimal128(12, 2),
        "moment": pa.timestamp("us", "Europe/Berlin"),
        "day": pa.date32(),
        "paid": pa.bool_(),
    }
)
STORES = [{"store": store, "city": city} for store, city in [(1, "Zürich"), (2, "Oslo"), (3, None), (None, "Oslo")]]
TABLES = """
    CREATE TABLE sales (
        store BIGINT, kind TEXT, weight DOUBLE, price DECIMAL(12, 2), moment TIMESTAMPTZ, day DATE, paid BOOLEAN);
    CREATE TABLE stores (store BIGINT, city TEXT);
"""
VIEWS = {
    "everything": "SELECT * FROM sales",
    "by_city": "SELECT city, COUNT(*) AS n, SUM(price) AS total FROM sales JOIN stores USING (store) GROUP BY city",
    "by_kind": "SELECT kind, COUNT(weight) AS n, SUM(weight) AS total, MAX(price) AS top FROM sales GROUP BY kind",
    "by_moment": "SELECT moment, paid, COUNT(*) AS n, MIN(day) AS first_day FROM sales GROUP BY moment, paid",
    "later": "SELECT DISTINCT store, day FROM sales WHERE moment >= '2024-10-27 01:00:00' AND price > 1.5",
    "unweighed": "SELECT kind, city FROM sales LEFT JOIN stores ON sales.store = stores.store WHERE weight IS NULL",
}
SCRIPT = "".join(f"CREATE VIEW {name} AS {query};" for name, query in VIEWS.items())


def sale(rng):
    choices = {
        "store": [1, 2, 3, 4],
        "kind": ["tea", "", "NaN", "007", "a longer name, with 'quotes' and ü"],
        "weight": [0.25, 1.0, -7.5, 4096.125, NAN],
        "price": [Decimal("1.50"), Decimal("0.10"), Decimal("-3.00"), Decimal("9999999999.99")],
        "moment": [(START + timedelta(minutes=30 * n, microseconds=n % 2)).astimezone(BERLIN) for n in range(5)],
        "day": [date(1969, 12, 31), date(2024, 2, 29)],
        "paid": [True, False],
    }
    return {column: rng.choice([*values, None]) for column, values in choices.items()}


def as_arrow(rows):
    return pa.Table.from_pylist(rows, SALES)


def as_pandas(rows):
    # Whole numbers turn into floats here wherever one is missing.
    return as_arrow(rows).to_pandas().astype({"kind": "category"})


def as_pandas_picked(rows):
    doubled = as_arrow([*rows, *rows]).to_pandas(types_mapper=pd.ArrowDtype)
    return doubled.sample(frac=1, random_state=0).loc[lambda frame: frame.index >= len(rows)]


def as_polars_reversed(rows):
    return as_polars(rows).select(*reversed(SALES.names), spare=pl.col("store") + 1)


def as_polars(rows):
    return pl.DataFrame(as_arrow(rows)).cast({"kind": pl.Categorical})


def as_polars_inferred(rows):
    return pl.DataFrame(rows, schema=SALES.names, infer_schema_length=None)


def as_duckdb(rows):
    return duckdb.connect().from_arrow(as_arrow(rows))


def as_tuples(rows):
    return (tuple(row.values()) for row in rows)


def as_pandas_tuples(rows):
    return as_pandas(rows).itertuples(index=False)


FRAMES = [as_arrow, as_pandas, as_pandas_picked, as_polars, as_duckdb]
FORMS = [*FRAMES, as_polars_inferred, as_polars_reversed, list, as_tuples, as_pandas_tuples]


def in_utc(row):
    return tuple(cell.replace(tzinfo=timezone.utc) if isinstance(cell, datetime) else cell for cell in row)


def expected(sales):
    """DuckDB is told that NaN is NULL. It gets the moments in UTC, since it needs another package for zones."""
    duck = duckdb.connect()
    duck.execute("SET TimeZone = 'UTC'")
    duck.register("given", as_arrow(sales))
    duck.register("stores", pa.Table.from_pylist(STORES))
    duck.execute("""
        CREATE VIEW sales AS
        SELECT * REPLACE (NULLIF(weight, 'NaN'::DOUBLE) AS weight, moment::TIMESTAMP AS moment) FROM given""")
    return {name: Counter(map(in_utc, duck.execute(query).fetchall())) for name, query in VIEWS.items()}


def churn(db, sales, form, rng):
    folded = {name: Counter(db[name]) for name in db}
    assert folded == expected(sales)
    for _ in range(8):
        rng.shuffle(sales)
        deleted = [sales.pop() for _ in range(min(len(sales), rng.choice([0, 1, 9])))]
        inserted = [sale(rng) for _ in range(rng.choice([0, 1, 12]))]
        sales += inserted
        changes = db.apply(delete={"sales": form(deleted)}, insert={"sales": form(inserted)}, changes=True)
        for name, rows in expected(sales).items():
            for sign, row in changes[name]:
                folded[name][row] += 1 if sign == "+" else -1
            assert Counter(db[name]) == rows == folded[name]
            assert len(db[name]) == rows.total()
            assert Counter(pl.DataFrame(db[name]).rows()) == rows


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(2))
def test_declared_tables(form, seed):
    rng = random.Random(seed)
    sales = [sale(rng) for _ in range(40)]
    db = cq.Database(TABLES + SCRIPT, {"sales": form(sales), "stores": STORES}, static=["stores"])
    churn(db, sales, form, rng)


@pytest.mark.parametrize("first", [*FRAMES, list])
@pytest.mark.parametrize("later", [as_pandas, as_polars, as_tuples])
def test_tables_typed_by_one_library_and_updated_by_another(first, later):
    rng = random.Random(7)
    sales = [sale(rng) for _ in range(40)]
    db = cq.Database(SCRIPT, {"sales": first(sales), "stores": pd.DataFrame(STORES)}, static=["stores"])
    churn(db, sales, later, rng)


def test_values_have_the_types_that_duckdb_gives():
    row = {
        "store": 1,
        "kind": "tea",
        "weight": 2.0,
        "price": Decimal("3.00"),
        "moment": START,
        "day": date(2024, 1, 1),
        "paid": True,
    }
    db = cq.Database(SCRIPT, {"sales": as_arrow([row]), "stores": STORES})
    for name, rows in expected([row]).items():
        assert repr(list(db[name])) == repr(list(rows))


def test_libraries_read_a_view():
    db = cq.Database(TABLES + SCRIPT, {"sales": [sale(random.Random(1))], "stores": STORES})
    view = db["by_kind"]
    assert duckdb.sql("SELECT * FROM view").fetchall() == list(view)
    assert pa.table(view).column_names == view.columns == ["kind", "n", "total", "top"]
    assert list(pd.DataFrame.from_arrow(view)["n"]) == [row[1] for row in view]
