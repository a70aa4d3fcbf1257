"""Runs the `console` blocks of Markdown pages, and compares what they print with what they show.

Usage: transcripts.py DIRECTORY_WITH_CQ PAGE...

A line that starts with `$ ` is a command, continued by a final backslash. A line `...` stands for
any lines. Each page runs in a scratch directory of its own, which has `examples` in it.

A command that ends in `&` runs until its page ends. From then on, a command that only reads may take some time to
print what is shown.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

BLOCK: re.Pattern[str] = re.compile(r"^```console\n(.*?)^```$", re.MULTILINE | re.DOTALL)
COMMAND: re.Pattern[str] = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
READING: re.Pattern[str] = re.compile(r"^(curl |psql .* -c .SELECT )")
PATIENCE_SECONDS: int = 30


def matches(shown: str, printed: str) -> bool:
    lines = (r"(?:.*\n)*" if line == "..." else re.escape(line + "\n") for line in shown.splitlines())
    return re.fullmatch("".join(lines), printed) is not None


def start(command: str, scratch: str, path: str, log: Path) -> subprocess.Popen[bytes]:
    with log.open("wb") as output:
        return subprocess.Popen(
            ["bash", "-o", "pipefail", "-c", command],
            cwd=scratch,
            env={**os.environ, "PATH": path, "LC_ALL": "C"},
            stdout=output,
            stderr=subprocess.STDOUT,
        )


def failures(page: Path, path: str) -> int:
    failed, has_background = 0, False
    with ExitStack() as stack:
        scratch, logs = (stack.enter_context(tempfile.TemporaryDirectory()) for _ in range(2))
        Path(scratch, "examples").symlink_to(Path("examples").resolve())
        for number, (command, shown) in enumerate(COMMAND.findall("".join(BLOCK.findall(page.read_text("utf-8"))))):
            log, deadline = Path(logs, str(number)), time.monotonic() + PATIENCE_SECONDS
            runs_on = command.endswith("&")
            if runs_on:
                has_background = True
                job = stack.enter_context(start(f"exec {command.removesuffix('&')}", scratch, path, log))
                stack.callback(job.terminate)
            may_wait = runs_on or (has_background and READING.match(command))
            while True:
                code = job.poll() if runs_on else start(command, scratch, path, log).wait(timeout=120)
                # psql pads its lines.
                printed = re.sub(r" +$", "", log.read_text("utf-8"), flags=re.MULTILINE)
                is_right = matches(shown, printed) and bool(code) == ("error: " in shown)
                if is_right or not may_wait or time.monotonic() > deadline:
                    break
                time.sleep(0.1)
            if not is_right:
                print(f"{page}: $ {command}\nended with {code}, and printed:\n{printed}")
                failed += 1
    return failed


def main() -> None:
    path = f"{Path(sys.argv[1]).resolve()}{os.pathsep}{os.environ['PATH']}"
    sys.exit(sum(failures(Path(page), path) for page in sys.argv[2:]) > 0)


if __name__ == "__main__":
    main()
