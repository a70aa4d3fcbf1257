"""Cuts this example out of nycflights13. Usage: make.py DIRECTORY_OF_ITS_CSV_FILES"""

import csv
import io
import sys
import zipfile
from pathlib import Path

Row = list[str]
HERE = Path(__file__).parent
LOADED, STREAMED = (1, 2), (3, 4)  # Days of January 2013.


def read(source: Path, name: str) -> tuple[Row, list[Row]]:
    """A table's header and rows, with the marker NA turned into an empty cell."""
    path = source / f"{name}.csv"
    text = path.read_text() if path.exists() else zipfile.ZipFile(f"{path}.zip").read(path.name).decode()
    header, *rows = csv.reader(io.StringIO(text))
    return header, [["" if cell == "NA" else cell for cell in row] for row in rows]


def write(path: Path, rows: list[Row]) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def main(source: Path) -> None:
    events: list[tuple[str, Row]] = []
    seen: set[str] = set()
    for name in ("flights", "weather"):
        header, rows = read(source, name)
        month, day, hour = (header.index(column) for column in ("month", "day", "time_hour"))
        rows = [row for row in rows if row[month] == "1" and int(row[day]) in LOADED + STREAMED]
        seen.update(cell for row in rows for cell in row)
        write(HERE / "data" / f"{name}.csv", [header] + [row for row in rows if int(row[day]) in LOADED])
        events += [(row[hour], ["+", name, *row]) for row in rows if int(row[day]) in STREAMED]
        # The first day leaves the window hour by hour, as the last one comes in.
        for row in (row for row in rows if row[day] == "1"):
            later = f"{row[hour][:8]}{int(row[hour][8:10]) + 3:02}{row[hour][10:]}"
            events.append((later, ["-", name, *row]))
    write(HERE / "updates.csv", [row for _, row in sorted(events, key=lambda event: event[0])])
    for name in ("airlines", "planes", "airports"):
        header, rows = read(source, name)
        write(HERE / "data" / f"{name}.csv", [header] + [row for row in rows if row[0] in seen])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
