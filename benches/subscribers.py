"""Measures the update rate of cq serve with one subscriber, and with a hundred of which one is stalled.

Usage: subscribers.py CQ [ROUNDS]

Every other subscriber's feed must fold to the result.
"""

import json
import random
import selectors
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

UPDATES: int = 4_000_000
# The last update makes this row, which tells a subscriber that it has read all.
LAST: bytes = b"last"


@dataclass
class Case:
    name: str
    condition: str
    batch: int


CASES: list[Case] = [
    Case("steps of 1, of which one in a thousand changes the view", "amount = 999", 1),
    Case("steps of 1, of which one in a hundred changes the view", "amount >= 990", 1),
    Case("steps of 1,000, each of which changes all ten rows", "amount >= 0", 1000),
]


def write_updates(path: Path) -> None:
    """Each sale is deleted again after 100,000 others."""
    draw = random.Random(1)
    rows = [f"sales,{number},r{draw.randrange(10)},{draw.randrange(1000)}\n" for number in range(UPDATES // 2 + 50_000)]
    lines = [
        f"+,{row}" + (f"-,{rows[number - 100_000]}" if number >= 100_000 else "") for number, row in enumerate(rows)
    ]
    path.write_text("".join(lines) + f"+,sales,-1,{LAST.decode()},999\n")


def request(port: int, path: str) -> socket.socket:
    """HTTP/1.0 has no chunks to undo."""
    connection = socket.create_connection(("127.0.0.1", port))
    connection.sendall(f"GET {path} HTTP/1.0\r\nHost: localhost\r\n\r\n".encode())
    connection.recv(1, socket.MSG_PEEK)
    return connection


def read_feeds(readers: list[socket.socket]) -> list[list[bytes]]:
    selector, feeds = selectors.DefaultSelector(), [[b""] for _ in readers]
    for reader, feed in zip(readers, feeds):
        selector.register(reader, selectors.EVENT_READ, (reader, feed))
    while selector.get_map():
        for key, _ in selector.select():
            reader, feed = key.data
            feed.append(reader.recv(1 << 18))
            if not feed[-1]:
                sys.exit(f"a subscriber was cut off: {feed[-2][-200:]!r}")
            end = feed[-2][-4096:] + feed[-1][-4096:]
            if LAST in end and end.endswith(b"\n\n"):
                selector.unregister(reader)
    return feeds


def folded(events: bytes) -> Counter[str]:
    rows: Counter[str] = Counter()
    for line in events.splitlines():
        for change in json.loads(line.removeprefix(b"data: "))["changes"] if line.startswith(b"data: ") else []:
            rows[json.dumps(change["row"])] += 1 if change["op"] == "+" else -1
    return rows


def rate(cq: str, updates: Path, case: Case, subscribers: int) -> float:
    """From the first update until every reading subscriber has the last."""
    script = f"""CREATE TABLE sales (id INT PRIMARY KEY, region TEXT, amount INT);
        CREATE VIEW v AS SELECT region, COUNT(*) AS sales FROM sales WHERE {case.condition} GROUP BY region"""
    # The last step must be whole, since the pipe stays open.
    padding = b"-,sales,-2,none,0\n" * (-(UPDATES + 1) % case.batch)
    command = [cq, "serve", script, "--updates", "-", "--batch", str(case.batch), "--listen", "127.0.0.1:0"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as server:
        assert server.stdin and server.stderr
        try:
            port = int(server.stderr.readline().rsplit(b":", 1)[1])
            connections = [request(port, "/views/v/changes") for _ in range(subscribers)]
            server.stdin.write(padding)
            server.stdin.flush()
            started = time.perf_counter()
            with subprocess.Popen(["cat", updates], stdout=server.stdin):
                feeds = read_feeds(connections[: max(1, subscribers - 1)])
            seconds = time.perf_counter() - started
            answer = request(port, "/views/v").makefile("rb").read().split(b"\r\n\r\n", 1)[1]
        finally:
            server.kill()
    result = Counter(json.dumps(row) for row in json.loads(answer)["rows"])
    if any(folded(events) != result for events in {b"".join(feed).split(b"\r\n\r\n", 1)[1] for feed in feeds}):
        sys.exit("a feed does not fold to the result")
    return UPDATES / seconds


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        updates = Path(folder, "updates.csv")
        write_updates(updates)
        for case in CASES:
            rounds = range(int(sys.argv[2]) if len(sys.argv) > 2 else 5)
            pairs = [[rate(sys.argv[1], updates, case, subscribers) for subscribers in (1, 100)] for _ in rounds]
            one, hundred = (statistics.median(rates) for rates in zip(*pairs))
            print(
                f"{case.name}: {one:,.0f} updates a second with 1, {hundred:,.0f} with 100 ({hundred / one:.2f}x)",
                flush=True,
            )


main()
