"""The report's size, and how fast it opens and filters in Chromium."""

import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from playwright.sync_api import sync_playwright

from benchmarks import harness
from skcompound import discover

FILTER = """([name, value]) => {
  const field = document.querySelector(`[name=${name}]`), start = performance.now();
  field.value = value;
  field.dispatchEvent(new Event("input", { bubbles: true }));
  document.body.offsetHeight;
  return performance.now() - start;
}"""
FILTERS = [("search", "g"), ("search", ""), ("size", "1"), ("alpha", "0.05"), ("list", "G7 G70")]


def write_report(path, n_groups, size, n_comparisons):
    """Counts of 20,000 genes, a tenth of which change in each group."""
    rng, names = np.random.default_rng(0), [f"group {at}" for at in range(n_groups)]
    effects = rng.normal(size=(20_000, n_groups)) * (rng.random((20_000, n_groups)) < 0.1)
    logs = np.repeat(effects, size, axis=1) + rng.uniform(5, 12, (20_000, 1))
    counts = pd.DataFrame(rng.poisson(2 ** rng.normal(logs, 0.3))).rename(index="ENSG{:011}".format)
    symbols = pd.DataFrame({"id": counts.index, "symbol": [f"G{at}" for at in range(20_000)]})
    compare = [("group", name, names[0]) for name in names[1 : n_comparisons + 1]]
    sheet = pd.DataFrame({"group": np.repeat(names, size)})
    result = discover(counts, sheet, compare=compare, counts=True, annotation=symbols)
    start = time.perf_counter()
    result.report(path)
    return time.perf_counter() - start


def visit(browser, path):
    page, start = browser.new_page(), time.perf_counter()
    page.goto(path.as_uri())
    page.wait_for_selector("body.ready")
    seconds = time.perf_counter() - start
    slowest = max(page.evaluate(FILTER, each) for each in FILTERS) / 1000
    page.close()
    return seconds, slowest


def main():
    lines = []
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for n_groups, size, n_comparisons in ((2, 6, 1), (12, 3, 10)):
            writing = write_report(path := Path(folder) / "r.html", n_groups, size, n_comparisons)
            times = np.median([visit(browser, path) for _ in range(5)], axis=0)
            lines.append(
                (n_comparisons, n_groups * size, path.stat().st_size / 1e6, writing, *times)
            )
    columns = ["comparisons", "samples", "MB", "to write, s", "to open, s", "slowest filter, s"]
    harness.publish(pd.DataFrame(lines, columns=columns).round(2), harness.RESULTS / "report.csv")


if __name__ == "__main__":
    main()
