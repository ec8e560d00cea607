import os
import shutil

import numpy as np
import pandas as pd
import pytest

from skcompound import discover


@pytest.fixture
def reported(tmp_path):
    """Run `discover`, and give its result and its report."""

    def run(*arguments, **options):
        result = discover(*arguments, **options, report=tmp_path / "report.html")
        return result, (tmp_path / "report.html").read_text(encoding="utf-8")

    return run


@pytest.fixture
def cells():
    """Cells of two types from six donors. Donor d0 has no T cells."""
    anndata, rng = pytest.importorskip("anndata"), np.random.default_rng(0)
    donor = rng.integers(6, size=600)
    obs = pd.DataFrame(
        {
            "donor": [f"d{number}" for number in donor],
            "group": np.where(donor < 3, "ctl", "trt"),
            "type": np.where(donor == 0, "B", rng.choice(["B", "T"], 600)),
        },
        pd.Index([f"cell{number}" for number in range(600)], dtype=object),
        dtype=object,
    )
    means = rng.gamma(2, 0.5, 60) * rng.lognormal(0, 0.2, (6, 60))
    genes = pd.DataFrame(index=pd.Index([f"g{gene}" for gene in range(60)], dtype=object))
    return anndata.AnnData(rng.poisson(means[donor]).astype(np.float32), obs, genes)


@pytest.fixture(scope="module")
def browser():
    sync_playwright = pytest.importorskip("playwright.sync_api").sync_playwright
    chromium = shutil.which("chromium") or shutil.which("google-chrome")
    if chromium is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        yield (browser := playwright.chromium.launch(executable_path=chromium))
        browser.close()


@pytest.fixture
def opened(browser):
    """Open a report. It must ask for no other file, and raise no error."""
    page, problems = browser.new_page(), []
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(error))
    page.on("request", lambda sent: sent.url.startswith("http") and problems.append(sent.url))

    def open_(path, width=1200):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(path.as_uri())
        page.wait_for_selector("body.ready")
        return page

    yield open_
    page.close()
    assert not problems
