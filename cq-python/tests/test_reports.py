"""`classify`, `explain` and `hardness` say what the command says."""

import json
import os
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import cq_engine as cq
import polars as pl
import pytest

COMMAND = Path(os.environ.get("CARGO_TARGET_DIR", Path(__file__).parents[2] / "target"), "debug", "cq")
SQL = """
    CREATE TABLE sales (store INT, amount INT); CREATE TABLE stores (store INT PRIMARY KEY, city TEXT);
    SELECT city, SUM(amount) FROM sales JOIN stores USING (store) GROUP BY city"""
TEXTS = ["Q(A,B,C) = R(A,D), S(A,B), T^s(B,C)", "Q(A,B) = R(A), S^s(A,B), T(B)", "Q() = R(A), S(A,B), T(B)", SQL]


def command(*arguments):
    if not COMMAND.exists():
        pytest.fail(f"{COMMAND} is missing; run cargo build")
    return subprocess.check_output([COMMAND, *arguments], text=True)


@pytest.mark.parametrize("text", TEXTS)
@pytest.mark.parametrize("report", [cq.classify, cq.explain])
def test_a_report_is_the_commands(report, text):
    flag = "--json" if report is cq.classify else "--format=json"
    assert report(text).as_dict() == json.loads(command(report.__name__, text, flag))
    assert f"{report(text)}\n" == f"{report(text)!r}\n" == command(report.__name__, text)
    assert ElementTree.fromstring(report(text)._repr_svg_()).tag == "{http://www.w3.org/2000/svg}svg"


def test_options_are_the_commands():
    told = cq.classify(SQL, static=["stores"]).as_dict()
    assert told == json.loads(command("classify", SQL, "--static", "stores", "--json"))
    assert told != cq.classify(SQL).as_dict()


def test_a_frame_gives_the_columns_and_its_names_stay_text():
    explained = cq.explain("SELECT * FROM t", {"t": pl.DataFrame({"<script>": [1]})})
    assert "<script>" in "".join(ElementTree.fromstring(explained._repr_svg_()).itertext())


def test_one_of_several_views_is_picked():
    text = "CREATE TABLE t (a INT); CREATE VIEW v AS SELECT a FROM t; CREATE VIEW w AS SELECT COUNT(*) FROM t"
    with pytest.raises(cq.QueryError, match="v, w"):
        cq.classify(text)
    assert cq.classify(text, view="w").as_dict() == json.loads(command("classify", text, "--json").splitlines()[1])


def test_hardness_gives_rows_whose_steps_grow():
    rows = pl.DataFrame(cq.hardness("Q() = R(A), S(A,B), T(B)", size=64))
    steps = rows.filter(pl.col("query") == rows["query"][0])["steps_per_update"]
    assert steps[-1] > 2 * steps[0]
