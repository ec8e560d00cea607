"""Imports run one way, in the order of the table in docs/development.md."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "skcompound"
LAYOUT = (ROOT / "docs/development.md").read_text().split("## Layout")[1].split("\n## ")[0]
ORDER = re.findall(r"^\| `(\w+)(?:\.py)?` \|", LAYOUT, re.MULTILINE)
SOURCES = sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py", PACKAGE / "__main__.py"})
HOMES = {
    name: module.split(".")[0]
    for module, name in re.findall(
        r"from \.(\S+) import (\w+)", (PACKAGE / "__init__.pyi").read_text()
    )
}


def imported_parts(source):
    """The parts of the package that some source uses, in functions or by a public name too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.module == "skcompound":
            yield from (HOMES[each.name] for each in node.names if each.name != "__version__")
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("skcompound."):
            yield node.module.split(".")[1]
        elif isinstance(node, ast.Import):
            yield from (
                each.name.split(".")[1] for each in node.names if "skcompound." in each.name
            )
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "skcompound":
            yield HOMES[node.attr]


def test_every_form_of_import_is_seen():
    source = (
        "import skcompound.files.geo\ndef f():\n from skcompound.cli import app\n skcompound.ebh"
    )
    assert set(imported_parts(source)) == {"files", "cli", "selection"}


@pytest.mark.parametrize("part", sorted({p.relative_to(PACKAGE).parts[0] for p in SOURCES}))
def test_a_part_imports_only_from_those_above_it(part):
    allowed = set(ORDER[: ORDER.index(part.removesuffix(".py")) + 1])
    for path in SOURCES:
        if path.relative_to(PACKAGE).parts[0] == part:
            assert set(imported_parts(path.read_text())) <= allowed, path
