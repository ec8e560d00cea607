"""Where the data is, how replications run, and how tables are printed."""

import argparse
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed, parallel_config
from rich.console import Console
from rich.progress import track

from skcompound import AssumptionWarning, Result, discover

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
RESULTS = ROOT / "docs" / "results"
ALPHAS = (0.1, 0.05, 0.01)


def simulation_parser(description: str | None, replications: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--replications", type=int, default=replications)
    parser.add_argument("--jobs", type=int, default=-1, help="processes; -1 is one per core")
    parser.add_argument(
        "--dask", metavar="ADDRESS", help="run on this Dask scheduler, or on a 'local' cluster"
    )
    parser.add_argument("--output", type=Path, default=RESULTS, help="folder for the results")
    return parser


@contextmanager
def workers(jobs: int, dask: str | None = None) -> Iterator[None]:
    if dask is None:
        with parallel_config(n_jobs=jobs):
            yield
        return
    from distributed import Client

    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    client = Client(**local) if dask == "local" else Client(dask)
    with client, parallel_config(backend="dask", n_jobs=-1):
        yield


def replicate(function: Callable[..., list[dict]], tasks: Sequence[tuple]) -> pd.DataFrame:
    """Run every task on the current joblib backend, with a progress bar, and gather the records."""
    results = Parallel(return_as="generator")(delayed(function)(*task) for task in tasks)
    shown = track(results, "Simulating", total=len(tasks), console=Console(stderr=True))
    return pd.DataFrame([record for records in shown for record in records])


def outcome(found: Any, real: Any) -> dict[str, float]:
    """False discovery proportion and power of one analysis."""
    power = found[real].mean() if real.any() else float("nan")
    return {"power": power, "fdr": (found & ~real).sum() / max(found.sum(), 1)}


def averages(records: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Means over replications, with standard errors for power and FDR."""
    groups = records.groupby(keys, sort=False)
    return groups.mean().join(groups[["power", "fdr"]].sem().add_suffix("_se")).reset_index()


def at_each_alpha(values: pd.Series, digits: int) -> pd.Series:
    """Join the values along the index's level `alpha`, as in "0.081 / 0.046 / 0.014"."""
    others = [name for name in values.index.names if name != "alpha"]
    shown = values.map(f"{{:.{digits}f}}".format, na_action="ignore").dropna()
    return shown.groupby(others, sort=False).agg(" / ".join)


@contextmanager
def caught_warnings() -> Iterator[list[warnings.WarningMessage]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AssumptionWarning)
        yield caught


def unless_stopped(**arguments: Any) -> Result | None:
    """The result, or None if a check stops the run, which then finds nothing."""
    try:
        return discover(**arguments)
    except ValueError as error:
        if not is_stop(error):
            raise
        return None


def is_stop(error: ValueError) -> bool:
    return any(text in str(error) for text in ("With --as-is the run", "cannot take weights"))


def publish(table: pd.DataFrame, path: Path) -> None:
    """Print a table, and save it for the manual to include."""
    print(table.to_string(index=False))
    path.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(path, index=False)
