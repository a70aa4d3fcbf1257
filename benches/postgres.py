"""Measures pgbench's rate with and without three views being followed, and the lag of each transfer.

Usage: postgres.py CQ [SECONDS [ROUNDS]]

It makes the database cq_bench on the server that the PG* variables name, and drops it at the end. That server needs
wal_level=logical and track_commit_timestamp=on.
"""

import bisect
import re
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass

DATABASE: str = "cq_bench"
VIEWS: str = """
CREATE VIEW branches AS SELECT b.bid, bbalance, SUM(abalance) AS total
    FROM pgbench_accounts a JOIN pgbench_branches b ON a.bid = b.bid GROUP BY b.bid, bbalance;
CREATE VIEW tellers AS SELECT t.bid, t.tid, COUNT(*) AS transfers, SUM(delta) AS total
    FROM pgbench_history h JOIN pgbench_tellers t ON h.tid = t.tid GROUP BY t.bid, t.tid;
CREATE VIEW totals AS SELECT COUNT(*) AS transfers, SUM(delta) AS total FROM pgbench_history;
"""
# Each write of the tables leaves a row that says how many transfers it has made visible.
LOG: str = """
CREATE TABLE live.writes (transfers bigint);
CREATE FUNCTION live.log() RETURNS trigger LANGUAGE plpgsql
    AS 'BEGIN INSERT INTO live.writes VALUES (NEW.transfers); RETURN NULL; END';
CREATE TRIGGER log AFTER UPDATE ON live.totals FOR EACH ROW EXECUTE FUNCTION live.log();
"""
COMMITTED: str = "extract(epoch FROM pg_xact_commit_timestamp(xmin))"


@dataclass
class Round:
    rate_alone: float
    rate_followed: float
    lags: list[float]
    """In milliseconds, in the order of the commits."""


def run(*command: str) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout


def sql(script: str) -> list[str]:
    return run("psql", "-XqAt", "-v", "ON_ERROR_STOP=1", DATABASE, "-c", script).splitlines()


def wait_for(condition: str, follower: subprocess.Popen[bytes]) -> None:
    while sql(f"SELECT {condition}") != ["t"]:
        if follower.poll() is not None:
            sys.exit("cq has ended")
        time.sleep(0.2)


def fresh_tables() -> None:
    run("dropdb", "--if-exists", "--force", DATABASE)
    run("createdb", DATABASE)
    subprocess.run(["pgbench", "-i", "-q", "-s", "10", DATABASE], check=True, stderr=subprocess.DEVNULL)
    sql("ALTER TABLE pgbench_history REPLICA IDENTITY FULL")
    sql("CHECKPOINT")


def pgbench(seconds: int) -> float:
    report = run("pgbench", "-n", "-M", "prepared", "-c", "4", "-j", "2", "-T", str(seconds), DATABASE)
    return float(re.findall(r"^tps = ([\d.]+)", report, re.MULTILINE)[0])


def lags() -> list[float]:
    """From the commit of each transfer to the commit of the first write that counts it, both by the server's clock."""
    commits = [float(line) for line in sql(f"SELECT {COMMITTED} FROM pgbench_history ORDER BY 1")]
    counts = [int(line) for line in sql("SELECT transfers FROM live.writes ORDER BY transfers")]
    writes = [float(line) for line in sql(f"SELECT {COMMITTED} FROM live.writes ORDER BY transfers")]
    return [1000 * (writes[bisect.bisect_left(counts, number)] - at) for number, at in enumerate(commits, 1)]


def measure(cq: str, seconds: int) -> Round:
    fresh_tables()
    alone = pgbench(seconds)
    fresh_tables()
    command = [cq, "serve", VIEWS, "--postgres", DATABASE, "--create-publication", "--into", "live"]
    command += ["--listen", "127.0.0.1:0"]
    follower = subprocess.Popen(command)
    try:
        wait_for("to_regclass('live.totals') IS NOT NULL", follower)
        sql(LOG)
        followed = pgbench(seconds)
        wait_for("(SELECT transfers FROM live.totals) = (SELECT COUNT(*) FROM pgbench_history)", follower)
        if sql("SELECT SUM(total) FROM live.branches") != sql("SELECT SUM(abalance) FROM pgbench_accounts"):
            sys.exit("the views are wrong")
    finally:
        follower.terminate()
        follower.wait()
    return Round(alone, followed, lags())


def describe(own: Round) -> str:
    percentiles, fifth = statistics.quantiles(own.lags, n=100), len(own.lags) // 5
    first, last = statistics.median(own.lags[:fifth]), statistics.median(own.lags[-fifth:])
    return (
        f"{own.rate_alone:,.0f} transfers per second alone, {own.rate_followed:,.0f} with views"
        f" ({own.rate_followed / own.rate_alone:.2f}x); lag p50 {percentiles[49]:.0f} ms, p99 {percentiles[98]:.0f} ms;"
        f" p50 of the first fifth {first:.0f} ms, of the last {last:.0f} ms"
    )


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    seconds = int(sys.argv[2]) if len(sys.argv) > 2 else 30
    rounds: list[Round] = []
    for _ in range(int(sys.argv[3]) if len(sys.argv) > 3 else 5):
        rounds.append(measure(sys.argv[1], seconds))
        print(describe(rounds[-1]), flush=True)
    run("dropdb", "--force", DATABASE)
    print("median:", describe(sorted(rounds, key=lambda own: own.rate_followed / own.rate_alone)[len(rounds) // 2]))


main()
