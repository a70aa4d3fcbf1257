"""The examples in the manual, the README files and the docstrings print what they show."""

import doctest
import re
from pathlib import Path

import cq_engine
import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("page", ["docs/python.md", "README.md", "cq-python/README.md"])
def test_page(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    blocks = re.findall(r"^```pycon\n(.*?)^```$", Path(page).read_text("utf-8"), re.MULTILINE | re.DOTALL)
    examples = doctest.DocTestParser().get_doctest("\n".join(blocks), {}, page, page, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples)
    assert outcome.attempted > 0
    assert outcome.failed == 0


def test_docstring():
    assert doctest.testmod(cq_engine) == (0, 3)
