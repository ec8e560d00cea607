"""The report's table of rows, used as a reader would in a browser."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcompound import AssumptionWarning, discover
from skcompound.cli.app import main

COMPARE = ("group", "b", "a")


def shown(page):
    return int(re.match(r"[\d,]+", page.inner_text("#shown"))[0].replace(",", ""))


def column(page, at, table=".rows"):
    return page.locator(f"{table} tbody td:nth-child({at})").all_inner_texts()


def tab_to(page, selector):
    for _ in range(60):
        page.keyboard.press("Tab")
        if page.evaluate("selector => document.activeElement.matches(selector)", selector):
            return
    pytest.fail(f"The keyboard does not reach {selector}")


def saved(page):
    with page.expect_download() as download:
        page.press("#csv", "Enter")
    return pd.read_csv(download.value.path(), keep_default_na=False, dtype={"id": str})


@pytest.fixture(scope="module")
def leukemia(shared, tmp_path_factory):
    data, path = shared / "data", tmp_path_factory.mktemp("leukemia") / "report.html"
    result = discover(
        data / "leukemia.csv.gz",
        data / "comparisons/bcr_abl.csv",
        compare=("subtype", "BCR/ABL", "NEG"),
        annotation=data / "leukemia_symbols.csv",
        sets=data / "sets/reactome_symbols.gmt.gz",
        sets_id="symbol",
        report=path,
    )
    return result, path


def test_any_gene_is_found_by_keyboard_with_its_values(opened, leukemia, shared):
    (result, path), matrix = leukemia, pd.read_csv(shared / "data/leukemia.csv.gz", index_col=0)
    page, row = opened(path), result.table.query("symbol == 'CD19'").iloc[0]
    tab_to(page, "[name=search]")
    page.keyboard.type("cd19")
    assert (column(page, 1), column(page, 4)) == (["CD19"], ["not found"])
    assert_allclose(float(column(page, 2)[0]), row["estimate"], rtol=5e-3)
    tab_to(page, "#chosen summary")
    page.keyboard.press("Enter")
    facts = dict(zip(column(page, 1, ".facts"), column(page, 2, ".facts"), strict=True))
    samples = result.samples.index
    assert_allclose([float(facts[name]) for name in samples], matrix.loc[row["id"], samples])

    page.fill("[name=search]", "NOSUCHGENE")
    assert 'Not measured: no row is called "NOSUCHGENE"' in page.inner_text("#shown")
    assert page.locator("#chosen").is_hidden()


def test_the_bound_of_the_rows_shown_is_that_of_the_result(opened, leukemia):
    (result, path), table = leukemia, leukemia[0].table
    page, large = opened(path), table["estimate"].abs() >= 1

    def check(mask):
        assert shown(page) == mask.sum()
        assert f"at least {result.at_least(mask)} of them" in page.inner_text("#bound")

    tab_to(page, "[name=size]")
    page.keyboard.type("1")
    check(large)
    page.keyboard.press("Shift+Tab")
    page.keyboard.press("Shift+Tab")
    page.keyboard.press("ArrowDown")
    check(large & table["discovery"])
    page.fill("[name=alpha]", "0.01")
    check(mask := large & (table["q_value"] <= 0.01))
    rows = saved(page).set_index("id")
    assert sorted(rows.index) == sorted(table["id"][mask])
    assert_allclose(rows[["estimate", "q_value"]], table.loc[rows.index, ["estimate", "q_value"]])

    page.click("[type=reset]")
    page.fill("[name=list]", "abl1, TP53\nNOSUCH\n38242_at")
    check(table["symbol"].isin(["ABL1", "TP53"]) | (table["id"] == "38242_at"))
    assert "Not measured (1): NOSUCH." in page.inner_text("#shown")
    page.click(".rows th:nth-child(2) button")
    assert (estimates := list(map(float, column(page, 2)))) == sorted(estimates)
    page.click(".rows th:nth-child(2) button")
    assert list(map(float, column(page, 2))) == estimates[::-1]


def test_sets_and_points_lead_to_their_rows(opened, leukemia):
    result, path = leukemia
    page, sets = opened(path, 390), result.sets.set_index("set")
    for selector in (".rows td:nth-child(3)", ".sets td:last-child"):
        box = page.locator(selector).first.bounding_box()
        assert box["x"] + box["width"] <= 390
    assert page.locator(".sets .scroll, html").evaluate_all(
        "all => all.every(e => e.scrollWidth <= e.clientWidth)"
    )
    page.fill(".sets input", "fasl")
    buttons = page.locator(".sets tbody tr").first.locator("button")
    buttons.first.click()
    assert shown(page) == sets.loc[buttons.first.inner_text(), "size"]
    buttons.nth(1).click()
    assert set(column(page, 1)) == {buttons.nth(1).inner_text()}

    # The axes have a margin of 8% above the highest point.
    image, top = page.locator(".volcano img"), result.strongest(1).iloc[0]
    box, (low, high) = image.bounding_box(), result.table["estimate"].agg(["min", "max"])
    across = 0.14 + 0.82 * ((top["estimate"] - low) / (high - low) + 0.08) / 1.16
    image.click(
        position={"x": across * box["width"], "y": (0.14 + 0.73 * 0.08 / 1.16) * box["height"]}
    )
    assert page.inner_text("#chosen h3") == f"ABL1 ({top['id']})"


def test_printing_cuts_no_table_in_silence(opened, leukemia):
    page = opened(leukemia[1])
    page.select_option("[name=way]", "found")
    assert page.pdf().startswith(b"%PDF")
    page.emulate_media(media="print")
    assert page.locator(".rows tbody tr").count() == leukemia[0].table["discovery"].sum()
    assert (
        page.inner_text(".sets .listed")
        == f"The first 100 of {len(leukemia[0].sets):,} are listed."
    )
    assert page.locator(".scroll").evaluate_all(
        "all => all.every(e => e.scrollHeight <= e.clientHeight)"
    )


def test_the_controls_match_the_figures_after_back(opened, leukemia):
    page = opened(leukemia[1])
    page.select_option("[name=sample]", label="01010")
    page.fill("[name=search]", "CD19")
    page.goto("about:blank")
    page.go_back()
    page.wait_for_selector("body.ready")
    named = page.locator(".map .chosen").all_text_contents()
    assert named == [page.input_value("[name=sample]")] * bool(page.input_value("[name=sample]"))
    assert (shown(page) == 1) == bool(page.input_value("[name=search]"))


def test_a_sample_is_named_by_touch_or_keyboard(opened, leukemia):
    page, names = opened(leukemia[1]), leukemia[0].samples.index
    page.locator(".map .sample").nth(20).click(force=True)
    assert page.text_content(".map .chosen") == names[20]
    page.press("[name=sample]", "ArrowDown")
    assert page.text_content(".map .chosen") == names[21]


def time_course():
    rng, times = np.random.default_rng(0), ["0h", "30min", "2h", "12h"]
    groups = np.repeat([f"{strain}_{time}" for strain in ("wt", "mut") for time in times], 3)
    sheet = pd.DataFrame({"sample": [f"s{at}" for at in range(24)], "group": groups})
    values = rng.normal(size=(600, 24)) + np.repeat(
        rng.choice([-7, 0, 0, 0, 7], (600, 8)), 3, axis=1
    )
    return pd.DataFrame(values, columns=sheet["sample"]).rename(index="g{}".format), sheet


def test_shared_rows_are_listed_by_direction(opened, tmp_path):
    compare = [("group", "wt_2h", "wt_0h"), ("group", "wt_12h", "wt_2h")]
    result = discover(*time_course(), compare=compare, report=tmp_path / "r.html")
    first, second = (each.table for each in result.comparisons.values())
    page = opened(tmp_path / "r.html")
    for ways in (("up", "down"), ("down", "down")):
        expected = first["id"][(first["direction"] == ways[0]) & (second["direction"] == ways[1])]
        page.focus("nav a")
        tab_to(page, f"[data-way={ways[0]}][data-other-way={ways[1]}]")
        assert page.inner_text(":focus") == f"{', '.join(ways)}: {len(expected)}"
        page.keyboard.press("Enter")
        assert column(page, 4, ".results") == list(ways)
        assert sorted(saved(page)["id"]) == sorted(expected) != []
    assert page.locator(".row .group").all_text_contents() == ["0h", "30min", "2h", "12h"]
    assert page.locator(".row .curve").count() == 2
    assert all(f"s{at}" in page.inner_text("#methods") for at in range(24))


def plain(size=300):
    values = np.random.default_rng(0).normal(size=(size, 8))
    values[:30, 4:] += 9
    return pd.DataFrame(values).rename(index="g{}".format), pd.DataFrame(
        {"group": list("aaaabbbb")}
    )


def test_untested_rows_say_why_and_text_stays_text(opened, tmp_path):
    (data, sheet), names = plain(), ["=1+1", '<img src=x onerror="alert(1)">', 'a,"b"', "-5"]
    data.index = [*names, *data.index[4:]]
    data.loc["g50"], data.loc["g51"] = np.nan, 1.0
    discover(data, sheet, compare=COMPARE, report=tmp_path / "r.html")
    page = opened(tmp_path / "r.html")
    page.fill("[name=list]", "g50 g51 g52")
    assert column(page, 4) == ["not found", "not measured", "not tested: no variance"]
    page.fill("[name=list]", "\n".join(names))
    assert sorted(column(page, 1)) == sorted(names)
    assert sorted(saved(page)["id"]) == sorted(["'=1+1", *names[1:]])


def test_past_its_limit_the_page_says_what_it_left_out(opened, tmp_path):
    discover(*plain(100_500), compare=COMPARE, report=tmp_path / "r.html", highlight=["g77"])
    page = opened(tmp_path / "r.html")
    assert "100,000 of the 100,500 rows" in page.inner_text("#left-out")
    page.fill("[name=list]", "g77 other")
    assert column(page, 1) == ["g77"]
    assert "Not measured, or left out of this page (1): other." in page.inner_text("#shown")


def test_a_warning_stands_once_with_its_remedy_beside_its_comparison(opened, tmp_path):
    data, sheet = plain(1000)[0], pd.DataFrame({"group": list("aaabbbccc")})
    data = np.c_[
        data.iloc[:, :3], data.iloc[:, 4:7], np.random.default_rng(1).normal(2, 1, (1000, 3))
    ]
    compare = [("group", "b", "a"), ("group", "c", "a")]
    with pytest.warns(AssumptionWarning, match="bulk"):
        discover(data, sheet, compare=compare, as_is=True, report=tmp_path / "r.html")
    page = opened(tmp_path / "r.html")
    assert "--normalize none" in page.inner_text("#comparison-2 p.caution")
    everywhere, methods = (page.text_content(e).count("The bulk of") for e in ("body", "#methods"))
    assert everywhere - methods == 1


@pytest.mark.parametrize(
    "text",
    [
        "g5\ng200\n",
        '\ufeffGene\r\n G5 \r\n\r\n"g200"\r\n',
        "g5, g200",
        '"","x"\n"1","g5"\n"2","g200"\n',
        "id;note\ng5;g9\ng200;",
    ],
)
def test_the_command_highlights_a_list(text, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (data, sheet), names = plain(), list("stuvwxyz")
    data.set_axis(names, axis=1).to_csv("m.csv")
    sheet.assign(sample=names).to_csv("s.csv", index=False)
    (tmp_path / "list.txt").write_bytes(text.encode())
    line = "discover m.csv --samples s.csv --compare group b a --highlight list.txt"
    for more, status in (("--report r.html", "0"), ("", "2"), ("--report list.txt", "2")):
        with pytest.raises(SystemExit, match=status):
            main(f"{line} {more}".split())
    assert "Warning" not in capsys.readouterr().err
    result = discover("m.csv", "s.csv", compare=COMPARE)
    result.report("same.html", highlight=["g5", "g200"])
    pages = [
        re.findall(r"<img.*?>", (tmp_path / name).read_text("utf-8"))
        for name in ("r.html", "same.html")
    ]
    assert pages[0] == pages[1]
    assert 'alt="Highlighted rows"' in pages[0][1]
