import re
import shlex
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from skcompound import AssumptionWarning, discover
from skcompound.cli.app import main
from tests.simulation import METHODS, lazy, replicates, table

HOSTILE = "<script>document.title='ran'</script>"
SHEET = pd.DataFrame({"sample": list("abcdefgh"), "group": ["wild type"] * 4 + ["<b>"] * 4})


def test_the_report_in_a_browser(opened, tmp_path):
    values = replicates(n_rows=600, n=8, xi=0)
    values[:40, 4:] += 9
    ids = [HOSTILE, "=SUM(A1)", *(f"gene{row}" for row in range(2, 600))]
    pd.DataFrame(values, ids, list("abcdefgh")).to_csv(tmp_path / "my data.csv")
    SHEET.to_csv(tmp_path / "sheet.csv", index=False)
    result = discover(
        tmp_path / "my data.csv",
        tmp_path / "sheet.csv",
        compare=("group", "<b>", "wild type"),
        method="cui",
        trend=True,
        output=tmp_path / "first.csv",
        report=tmp_path / "report.html",
    )
    page = opened(tmp_path / "report.html")

    assert page.title() == f"skcompound: {result.direction}"
    assert page.inner_text(".guarantee").strip() == str(result.guarantee).split("\n")[0]
    page.click(".diagnostics summary")
    loaded = page.eval_on_selector_all(
        "img", "all => all.filter(i => i.naturalWidth).map(i => i.alt)"
    )
    assert loaded == [
        "Volcano plot",
        "Heatmap",
        "MA plot",
        "Threshold",
        "Trend",
        "Variances",
        "Localization",
    ]
    assert page.inner_text("#shown") == "600 rows."
    for wanted, shown in (("SCRIPT", [HOSTILE]), ("=sum", ["=SUM(A1)"]), ("absent", [])):
        page.fill("input[type=search]", wanted)
        assert page.locator(".rows tbody tr:visible td:first-child").all_inner_texts() == shown

    with pytest.raises(SystemExit, match="0"):
        main([*shlex.split(page.inner_text("#command"))[1:], "-o", str(tmp_path / "again.csv")])
    assert (tmp_path / "again.csv").read_bytes() == (tmp_path / "first.csv").read_bytes()


@pytest.mark.parametrize("method", METHODS)
def test_every_method_has_a_report_with_gaps_in_the_data(method, tmp_path):
    values = replicates(n_rows=1100)
    values[5] = np.nan
    discover(values, method=method, report=tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text()
    assert text.count("<img") == (5 if method in ("cui", "learned") else 4)
    note = "permutation needs every value" if method == "permutation" else "too few values"
    assert f"1 not tested: {note}" in text
    assert "skcompound.discover(data, method=" in text


def test_one_row_with_a_known_error(tmp_path):
    discover(table(0.3, 1.0, np.inf), report=tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text().count("<img") == 2


def test_warnings_reach_the_report(tmp_path):
    with pytest.warns(AssumptionWarning, match="same sign"):
        discover(replicates(n_rows=50, n_real=5) + 20, as_is=True, report=tmp_path / "report.html")
    assert (
        "Warning.</strong> Each row is tested for mean zero"
        in (tmp_path / "report.html").read_text()
    )


@pytest.mark.parametrize("convert", [sparse.csc_array, lambda x: lazy(x, (70, 3))])
def test_sparse_and_lazy_input_give_the_same_page(convert, tmp_path):
    values = replicates(n_rows=300, n=8, xi=0)
    values[::10, 2] = np.nan
    pages = []
    for data in (values, convert(values)):
        discover(data, SHEET, compare=("group", "<b>", "wild type"), report=tmp_path / "r.html")
        pages.append(re.sub(r'src=".*?"', "", (tmp_path / "r.html").read_text()))
    assert pages[0] == pages[1]
    assert "<td>10.0%</td>" in pages[0]


def test_several_comparisons_in_a_browser(opened, tmp_path):
    values = replicates(n_rows=400, n=9, xi=0)
    values[:30, 3:6] += 9
    values[30:50, 6:] -= 9
    frame = pd.DataFrame(values, columns=list("abcdefghi")).rename(index="g{}".format)
    frame.insert(0, "direction", "up")
    sheet = pd.DataFrame(
        {"sample": list("abcdefghi"), "dose": np.repeat(["no", "$\\lo$", "高"], 3)}
    )
    result = discover(
        frame,
        sheet,
        compare=[("dose", "$\\lo$", "no"), ("dose", "高", "no")],
        test="dose",
        report=tmp_path / "report.html",
    )
    page = opened(tmp_path / "report.html", 360)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.locator("table.samples").count() == 1

    lines = page.locator("#overview tbody tr").all()
    for line, (name, part) in zip(lines, result.comparisons.items(), strict=True):
        found = part.table.query("discovery")["estimate"]
        signs = [(found > 0).sum(), (found < 0).sum()] if found.notna().all() else ["", ""]
        assert line.locator("td").all_inner_texts()[:4] == [name, *map(str, [len(found), *signs])]
        section = page.locator(line.locator("a").get_attribute("href"))
        assert section.locator("h2").inner_text() == name
        section.get_by_text("List its discoveries").click()
        assert page.inner_text(".rows td") == part.strongest(1)["id"].item()
        assert page.inner_text("#shown").startswith(f"{len(found)} rows of {name}")


def test_each_cell_type_shows_its_own_samples(cells, tmp_path):
    options = {"compare": ("group", "trt", "ctl"), "pseudobulk": "donor", "by": "type"}
    discover(cells, **options, report=tmp_path / "report.html")
    opening, *sections = (tmp_path / "report.html").read_text().split("<section")
    assert 'class="samples"' not in opening
    tables = [each.split('class="samples"')[1].split("</table>")[0] for each in sections]
    assert [(each.count("<tr><td"), "d0" in each) for each in tables] == [(6, True), (5, False)]


def test_choosing_rows_and_colouring_samples_in_a_browser(opened, tmp_path):
    values = replicates(n_rows=300, n=8, xi=0)
    values[:20, 4:] += 9
    values += np.tile(np.random.default_rng(1).normal(0, 9, (300, 4)), 2)
    values[20:22, :4] = values[21, 5:] = np.nan
    frame = pd.DataFrame(values, columns=SHEET["sample"]).rename(index="g{}".format)
    sheet = SHEET.assign(mouse=list("pqrs") * 2, site=[HOSTILE, "north"] * 4)
    result = discover(
        frame,
        sheet,
        compare=("group", "<b>", "wild type"),
        pair="mouse",
        annotation=pd.DataFrame({"id": frame.index, "symbol": frame.index.str.upper()}),
        label="symbol",
        sets={HOSTILE: frame.index[:15], "idle": frame.index[100:130]},
        report=tmp_path / "report.html",
    )
    page = opened(tmp_path / "report.html")
    ids = result.strongest(4)["id"].tolist()

    def check_drawn(row):
        assert page.text_content("figure.row .name") == row.upper()
        dots = dict(e.split(": ") for e in page.locator("figure.row title").all_text_contents())
        assert_allclose([float(dots[name]) for name in frame], frame.loc[row], atol=0.01)
        assert page.locator("figure.row .subject").count() == 4

    check_drawn(ids[0])
    page.locator(".rows tbody tr").nth(2).click()
    check_drawn(ids[2])
    page.keyboard.press("ArrowDown")
    check_drawn(ids[3])
    page.focus(".rows th:last-child button")
    page.keyboard.press("Tab")
    page.keyboard.press("Home")
    check_drawn(ids[0])

    def points(attribute):
        return [each.get_attribute(attribute) for each in page.locator(".map .sample").all()]

    assert pd.factorize(np.array(points("fill")))[0].tolist() == [0] * 4 + [1] * 4
    page.select_option(".map [name=colour]", label="site")
    assert pd.factorize(np.array(points("fill")))[0].tolist() == [0, 1] * 4

    def across():
        return np.array([float(each[10:].split()[0]) for each in points("transform")])

    # The mice differ most, until they are removed.
    assert abs(across()[:4].mean() - across()[4:].mean()) < across().std()
    page.focus(".map input")
    page.keyboard.press("Space")
    assert abs(across()[:4].mean() - across()[4:].mean()) > 1.9 * across().std()

    assert page.locator(".sets tbody td:first-child").all_inner_texts() == [HOSTILE, "idle"]
    assert sorted(page.locator(".absent tbody td:first-child").all_inner_texts()) == ["G20", "G21"]
    assert not page.locator("#guarantee li").first.is_visible()
    page.focus("#guarantee summary")
    page.keyboard.press("Enter")
    assert page.locator("#guarantee li:visible").count() == len(result.guarantee.assumptions)
    names = []
    for figure in page.locator("figure:visible").all():
        with page.expect_download() as saved:
            figure.locator(".save").click()
        assert ElementTree.parse(saved.value.path()).getroot().tag.endswith("svg")
        names.append(saved.value.suggested_filename)
    assert len(set(names)) == len(names) == 4
    assert page.title().startswith("skcompound")
