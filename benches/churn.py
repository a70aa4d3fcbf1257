"""Looks for leaks: replaces every row of two tables again and again, and shows the memory of cq serve as that goes on.

Usage: churn.py CQ UPDATES

No key, text or number ever comes back. Meanwhile subscribers come and go, and the views are read. Needs Linux.
"""

import json
import subprocess
import sys
import time
from pathlib import Path
from urllib.request import urlopen

ORDERS: int = 50_000
CUSTOMERS: int = 10_000
REPORTS: int = 10
# Stands for the number of the generation, in as many digits.
GENERATION: bytes = b"@@@@@@@"

SCRIPT: str = """
CREATE TABLE customers (name TEXT PRIMARY KEY, city TEXT);
CREATE TABLE orders (id BIGINT PRIMARY KEY, customer TEXT, amount DECIMAL(30,2));
CREATE VIEW by_city AS SELECT city, SUM(amount), MAX(amount) FROM orders JOIN customers ON customer = name GROUP BY city;
CREATE VIEW lines AS SELECT id, city FROM orders JOIN customers ON customer = name;
CREATE VIEW idle AS SELECT COUNT(*) FROM customers WHERE NOT EXISTS (SELECT * FROM orders WHERE customer = name);
CREATE VIEW largest AS SELECT id, amount FROM orders ORDER BY amount DESC LIMIT 10;
"""


def rows() -> list[bytes]:
    """The last customer has no orders."""

    def name(number: int) -> bytes:
        return b"customer %d of generation %s" % (number, GENERATION)

    def amount(number: int) -> bytes:
        """One in a hundred is too large for a machine word."""
        return b"1%s%05d%s.25" % (GENERATION, number, b"0" * 10 if number % 100 == 0 else b"")

    customers = [b"customers,%s,city %d of %s\n" % (name(n), n % 100, GENERATION) for n in range(CUSTOMERS)]
    orders = [b"orders,1%s%05d,%s,%s\n" % (GENERATION, n, name(n % (CUSTOMERS - 1)), amount(n)) for n in range(ORDERS)]
    return customers + orders


def of_generation(template: bytes, number: int) -> bytes:
    return template.replace(GENERATION, b"%07d" % number)


def resident_megabytes(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split("VmRSS:")[1].split()[0]) * 1024 / 1e6


def metric(address: str, name: str) -> float:
    """The sum over its labels."""
    with urlopen(f"{address}/metrics") as answer:
        return sum(float(line.split()[-1]) for line in answer.read().decode().splitlines() if line.startswith(name))


def check(address: str, updates: int) -> None:
    """Waits until cq has applied these updates, which leave one whole generation."""
    while metric(address, "cq_updates_total") < updates:
        time.sleep(0.01)
    with urlopen(f"{address}/views") as answer:
        counts = {view["name"]: view["rows"] for view in json.load(answer)}
    if counts != {"by_city": 100, "lines": ORDERS, "idle": 1, "largest": 10}:
        sys.exit(f"the views have the wrong numbers of rows: {counts}")


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    inserts = b"".join(b"+," + row for row in rows())
    deletes = b"".join(b"-," + row for row in rows())
    per_generation = 2 * (ORDERS + CUSTOMERS)
    between_reports = max(1, int(sys.argv[2]) // per_generation // REPORTS)
    command = [sys.argv[1], "serve", SCRIPT, "--updates", "-", "--batch", "1000", "--listen", "127.0.0.1:0"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as server:
        assert server.stdin and server.stderr
        try:
            address = next(line for line in server.stderr if line.startswith(b"listening")).split()[-1].decode()
            server.stdin.write(of_generation(inserts, 0))
            started = time.monotonic()
            for generation in range(1, between_reports * REPORTS + 1):
                with urlopen(f"{address}/views/largest/changes"), urlopen(f"{address}/views/by_city/changes"):
                    server.stdin.write(of_generation(inserts, generation) + of_generation(deletes, generation - 1))
                    server.stdin.flush()
                if generation % between_reports == 0:
                    updates = generation * per_generation + ORDERS + CUSTOMERS
                    check(address, updates)
                    print(
                        f"{updates:,} updates, {time.monotonic() - started:.0f} s: "
                        f"{resident_megabytes(server.pid):.1f} MB resident, "
                        f"{metric(address, 'cq_memory_bytes') / 1e6:.1f} MB counted",
                        flush=True,
                    )
        finally:
            server.kill()


main()
