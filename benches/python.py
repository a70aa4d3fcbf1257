"""Compares updates given to Python as Arrow batches with the same updates given to the Rust library.

Usage: python.py BATCHES ROUNDS, where BATCHES is the example of that name in cq-benches, built for release.
"""

import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass

import cq_engine
import polars

BATCH_SIZE: int = 10_000
BATCHES_PER_TABLE: int = 100

Row = tuple[int | str, ...]


@dataclass
class Workload:
    name: str
    script: str
    columns: dict[str, list[str]]
    new_row: Callable[[random.Random], Row]


@dataclass
class Step:
    sign: str
    table: str
    rows: polars.DataFrame


@dataclass
class Run:
    seconds: float
    result_rows: int


WORKLOADS: list[Workload] = [
    Workload(
        "a join of two tables of integers",
        "CREATE TABLE r (a INT, b INT); CREATE TABLE s (a INT, c INT); SELECT a, b, c FROM r JOIN s USING (a)",
        {"r": ["a", "b"], "s": ["a", "c"]},
        lambda rng: (rng.randrange(200_000), rng.randrange(1 << 30)),
    ),
    Workload(
        "a sum by 1,000 names",
        "CREATE TABLE sales (name TEXT, amount INT); SELECT name, SUM(amount) FROM sales GROUP BY name",
        {"sales": ["name", "amount"]},
        lambda rng: (f"the store number {rng.randrange(1000)}", rng.randrange(100)),
    ),
]


def steps_of(workload: Workload) -> list[Step]:
    """Half of the batches are deleted again at the end."""
    rng = random.Random(0)
    inserts = [
        Step("+", table, polars.DataFrame([workload.new_row(rng) for _ in range(BATCH_SIZE)], columns, orient="row"))
        for _ in range(BATCHES_PER_TABLE)
        for table, columns in workload.columns.items()
    ]
    return inserts + [Step("-", step.table, step.rows) for step in rng.sample(inserts, len(inserts) // 2)]


def in_python(script: str, steps: list[Step]) -> Run:
    db = cq_engine.Database(script)
    start = time.perf_counter()
    for step in steps:
        update = db.insert if step.sign == "+" else db.delete
        update(step.table, step.rows)
    return Run(time.perf_counter() - start, len(db["Q"]))


def in_rust(program: str, script: str, path: str) -> Run:
    seconds, rows = subprocess.check_output([program, script, path, str(BATCH_SIZE)], text=True).split()
    return Run(float(seconds), int(rows))


def compare(program: str, workload: Workload, rounds: int) -> str:
    steps = steps_of(workload)
    python_rates, rust_rates = [], []
    with tempfile.NamedTemporaryFile("w") as file:
        for step in steps:
            file.writelines(",".join(map(str, (step.sign, step.table, *row))) + "\n" for row in step.rows.rows())
        file.flush()
        for _ in range(rounds):
            python, rust = in_python(workload.script, steps), in_rust(program, workload.script, file.name)
            if python.result_rows != rust.result_rows:
                sys.exit(f"{workload.name}: the results differ: {python} and {rust}")
            python_rates.append(len(steps) * BATCH_SIZE / python.seconds / 1e6)
            rust_rates.append(len(steps) * BATCH_SIZE / rust.seconds / 1e6)
    python_rate, rust_rate = statistics.median(python_rates), statistics.median(rust_rates)
    return f"| {workload.name} | {rust_rate:.1f}M | {python_rate:.1f}M | {python_rate / rust_rate:.2f}x |"


def main() -> None:
    for workload in WORKLOADS:
        print(compare(sys.argv[1], workload, int(sys.argv[2])), flush=True)


if __name__ == "__main__":
    main()
