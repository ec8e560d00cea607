"""The examples in the README and the manual run, and the manual lists every public name."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import skcompound
from skcompound.analysis.columns import COLUMNS, SET_COLUMNS

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*/*.md"))]
    if BLOCK.search(page.read_text("utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_print_what_is_shown(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code, shown in BLOCK.findall(page.read_text("utf-8")):
        if "import dask" in code:
            pytest.importorskip("dask")
        exec(compile(code, page.name, "exec"), names)
        printed = capsys.readouterr().out
        if shown:
            assert printed.split() == shown.split()


def test_the_api_page_lists_the_public_names():
    listed = re.findall(r"^   (\w+)$", (ROOT / "docs/reference/api.rst").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(skcompound.__all__)
    assert all(getattr(skcompound, name).__doc__ for name in listed)


@pytest.mark.parametrize("name", skcompound.__all__)
def test_every_public_name_has_an_example(name):
    """The examples themselves run as doctests."""
    text = inspect.cleandoc(getattr(skcompound, name).__doc__)
    examples = doctest.DocTestParser().get_examples(text.partition("\nExamples\n--------\n")[2])
    assert any(example.want for example in examples)


def test_the_manual_explains_every_column():
    text = (ROOT / "docs/reference/outputs.md").read_text()
    assert [name for name in [*COLUMNS, *SET_COLUMNS] if f"`{name}`" not in text] == []
