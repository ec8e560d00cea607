"""Imports run one way, in the order of the table in docs/development.md."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "skcompound"
LAYOUT = (ROOT / "docs/development.md").read_text().split("## Layout")[1].split("\n## ")[0]
ORDER = re.findall(r"^\| `(\w+)(?:\.py)?` \|", LAYOUT, re.MULTILINE)
SOURCES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path.read_text("utf-8")
    for path in PACKAGE.rglob("*.py")
    if not path.name.startswith("__")
}
STUB = (PACKAGE / "__init__.pyi").read_text()
HOMES = {name: module for module, name in re.findall(r"from \.(\S+) import (\w+)", STUB)}
# discover and Result hand a finished run to the page.
UPWARDS = {("analysis.outputs", "report.page")}


def imported(source):
    """The modules that some source uses, in functions or by a public name too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.module == "skcompound":
            yield from (HOMES[each.name] for each in node.names if each.name != "__version__")
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("skcompound."):
            module = node.module.removeprefix("skcompound.")
            yield from (module if module in SOURCES else f"{module}.{n.name}" for n in node.names)
        elif isinstance(node, ast.Import):
            names = (each.name.partition("skcompound.")[2] for each in node.names)
            yield from filter(None, names)
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "skcompound":
            yield HOMES[node.attr]


def test_every_form_of_import_is_seen():
    source = "import skcompound.io.geo\ndef f():\n from skcompound.cli import app\n skcompound.ebh"
    assert set(imported(source)) == {"io.geo", "cli.app", "selection.ebh"}


@pytest.mark.parametrize("module", sorted(SOURCES))
def test_a_module_imports_only_from_its_package_and_those_above_it(module):
    allowed = ORDER[: ORDER.index(module.partition(".")[0]) + 1]
    for other in imported(SOURCES[module]):
        assert other.partition(".")[0] in allowed or (module, other) in UPWARDS


def test_no_modules_import_one_another_in_a_circle():
    graph = {module: set(imported(source)) for module, source in SOURCES.items()}
    assert set(TopologicalSorter(graph).static_order()) == set(SOURCES)
