"""Runs the `console` blocks of Markdown pages, and compares what they print with what they show.

Usage: transcripts.py DIRECTORY_WITH_CQ PAGE...

A line that starts with `$ ` is a command, continued by a final backslash. A line `...` stands for
any lines. Each page runs in a scratch directory of its own, which has `examples` in it.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

BLOCK: re.Pattern[str] = re.compile(r"^```console\n(.*?)^```$", re.M | re.S)
COMMAND: re.Pattern[str] = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.M)


def matches(shown: str, printed: str) -> bool:
    lines = (r"(?:.*\n)*" if line == "..." else re.escape(line + "\n") for line in shown.splitlines())
    return re.fullmatch("".join(lines), printed) is not None


def failures(page: Path, path: str) -> int:
    failed = 0
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "examples").symlink_to(Path("examples").resolve())
        for command, shown in COMMAND.findall("".join(BLOCK.findall(page.read_text("utf-8")))):
            ran = subprocess.run(
                ["bash", "-o", "pipefail", "-c", command],
                cwd=scratch,
                env={**os.environ, "PATH": path, "LC_ALL": "C"},
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                encoding="utf-8",
                timeout=120,
            )
            if not matches(shown, ran.stdout) or (ran.returncode != 0) != ("error: " in shown):
                print(f"{page}: $ {command}\nended with {ran.returncode}, and printed:\n{ran.stdout}")
                failed += 1
    return failed


def main() -> None:
    path = f"{Path(sys.argv[1]).resolve()}{os.pathsep}{os.environ['PATH']}"
    sys.exit(sum(failures(Path(page), path) for page in sys.argv[2:]) > 0)


if __name__ == "__main__":
    main()
