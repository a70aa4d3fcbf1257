"""Huge views, signals, threads and limits. None of them may end the interpreter or leave a view wrong."""

import gc
import itertools
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager

import cq_engine as cq
import polars as pl
import pyarrow as pa
import pytest

PRODUCT = "Q(A,B,C) = R(A), S(B), T(C)"
SIDE = 100_000


def numbers(count):
    return pl.DataFrame({"n": range(count)})


def product():
    return cq.Database(PRODUCT, dict.fromkeys("RST", numbers(SIDE)))


@contextmanager
def alarm(handler, seconds=0.2):
    # Not SIGINT, which a job in the background ignores.
    previous = signal.signal(signal.SIGALRM, handler)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


@contextmanager
def interrupted():
    with pytest.raises(KeyboardInterrupt), alarm(signal.default_int_handler):
        yield


def test_a_huge_view_is_read_lazily():
    view = product()["Q"]
    assert len(view) == SIDE**3
    assert len(set(itertools.islice(view, 5000))) == 5000
    assert len(view.where(A=1, B=2)) == SIDE
    with pytest.raises(cq.LimitError, match="do not fit in memory"):
        pa.table(view)


@pytest.mark.parametrize("read", [0, 1, 3000])
def test_a_change_ends_an_iteration(read):
    db = product()
    rows = iter(db["Q"])
    assert len(list(itertools.islice(rows, read))) == read
    db.delete("R", numbers(SIDE))
    with pytest.raises(RuntimeError, match="changed during iteration"):
        next(rows)
    assert list(db["Q"]) == []


def test_iterators_are_independent_and_outlive_their_database():
    view = cq.Database(PRODUCT, dict.fromkeys("RST", numbers(15)))["Q"]
    pairs = zip(view, view, strict=True)
    del view
    gc.collect()
    assert len({left for left, right in pairs if left == right}) == 15**3


def test_an_interrupted_step_is_taken_back():
    db = product()
    with interrupted():
        db.apply(insert={"R": [(-1,)]}, changes=True)
    assert len(db["Q"]) == SIDE**3
    db.insert("R", [(-1,)])
    assert len(db["Q"]) == SIDE**3 + SIDE**2


COSTLY = """
    CREATE TABLE r (n INT); CREATE TABLE s (n INT); CREATE TABLE t (n INT);
    SELECT COUNT(*) FROM r, s, t WHERE (r.n + s.n + t.n) % 7 = 0"""


def test_an_interrupted_update_is_taken_back():
    db = cq.Database(COSTLY, {"r": [(0,)], "s": [(0,)], "t": [(0,)]})
    with interrupted():
        db.apply(insert=dict.fromkeys("rst", numbers(5000)))
    assert list(db["Q"]) == [(1,)]
    db.insert("r", [(7,), (8,)])
    assert list(db["Q"]) == [(2,)]


def test_loading_counting_and_measuring_are_interrupted():
    with interrupted():
        cq.Database(COSTLY, dict.fromkeys("rst", numbers(5000)))
    view = product()["Q"]
    with interrupted():
        len(view.where(A=1))
    with interrupted():
        cq.hardness("Q() = R(A), S(A,B), T(B)", size=4096)


def test_a_signal_handler_cannot_enter_the_database():
    db = product()
    with pytest.raises(RuntimeError, match="signal handler"), alarm(lambda *_: db.insert("R", [(-1,)])):
        len(db["Q"].where(A=1))
    assert len(db["Q"]) == SIDE**3


def test_other_threads_run_during_a_long_call():
    view = product()["Q"]
    # The count would take hours. No timer is set, so only a thread that has got the GIL can end it.
    stopper = threading.Timer(0.2, signal.raise_signal, [signal.SIGALRM])
    with pytest.raises(KeyboardInterrupt), alarm(signal.default_int_handler, seconds=0):
        stopper.start()
        len(view.where(A=1))
    stopper.join()


def test_threads_see_only_whole_steps():
    db = cq.Database("CREATE TABLE a (n INT); CREATE TABLE b (n INT); SELECT n FROM a UNION ALL SELECT n FROM b")
    counts = []

    def work(first):
        for n in range(first, first + 300):
            db.apply(insert={"a": [(n,)], "b": [(n,)]})
            counts.append(len(db["Q"]))

    threads = [threading.Thread(target=work, args=[300 * number]) for number in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert {count % 2 for count in counts} == {0}
    assert sorted(db["Q"]) == sorted([(n,) for n in range(1200)] * 2)


def test_the_memory_limit_refuses_a_step():
    db = cq.Database(PRODUCT, {key: [(0,)] for key in "RST"}, memory_limit=1 << 20)
    with pytest.raises(cq.LimitError, match="memory"):
        db.insert("R", numbers(500_000))
    assert list(db["Q"]) == [(0, 0, 0)]


@pytest.mark.parametrize(
    "expression",
    ["'(' * 50_000 + 'a' + ')' * 50_000", "'a' + ' + a' * 50_000", "'a' + ' + a' * 150", "'NOT ' * 50_000 + 'a'"],
)
def test_deep_sql_does_not_overflow_the_stack_of_a_thread(expression):
    program = f"""
import threading, cq_engine as cq
def work():
    try:
        list(cq.Database("CREATE TABLE t (a INT); SELECT " + {expression} + " FROM t", {{"t": [(1,)]}})["Q"])
    except cq.QueryError:
        pass
    print("ended")
threading.Thread(target=work).start()"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "ended\n"


def test_a_stream_that_fails_changes_nothing():
    def batches():
        yield pa.record_batch({"n": [1]})
        raise OSError("the disk is gone")

    db = cq.Database("Q(A) = R(A)")
    with pytest.raises(cq.DataError, match="the disk is gone"):
        db.insert("R", pa.RecordBatchReader.from_batches(pa.schema({"n": pa.int64()}), batches()))
    assert not db["Q"]
