"""Times queries in DuckDB: REPEATS LOADING QUERY... Prints each one's rows, and the seconds of each run."""

import sys
import time

import duckdb


def main() -> None:
    repeats, loading, *queries = sys.argv[1:]
    database = duckdb.connect()
    database.execute(loading)
    for query in queries:
        seconds: list[float] = []
        for _ in range(int(repeats)):
            start = time.perf_counter()
            rows = database.execute(query).fetchall()
            seconds.append(time.perf_counter() - start)
        print(len(rows), *seconds)


main()
