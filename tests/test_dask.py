"""Work on a Dask cluster, against the same work in this process."""

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline

from benchmarks import harness, paper_simulation
from skcompound import EBHSelector, ODPEValues, discover
from tests.simulation import replicates

da, distributed = pytest.importorskip("dask.array"), pytest.importorskip("distributed")
get_task_stream = distributed.get_task_stream

SHEET, COMPARE = pd.DataFrame({"group": list("aaaabbbb")}), ("group", "b", "a")


@pytest.fixture(scope="module")
def client():
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
    )
    with cluster, distributed.Client(cluster) as client:
        yield client


def test_discover_reduces_a_dask_array_on_the_workers(client):
    values = replicates(n_rows=5000, n=8, xi=0)
    values[:200, 4:] += 5
    values[::7, 2] = np.nan
    with get_task_stream(client) as stream:
        found = discover(da.from_array(values, chunks=(700, 3)), SHEET, compare=COMPARE).table
    # Each block of rows is reduced there, by a task that is not one of Dask's own.
    keys = [task["key"] for task in stream.data if isinstance(task["key"], tuple)]
    dasks = {"array", "getitem", "rechunk", "merge", "split", "concatenate", "shuffle"}
    # The tasks that convert the values, or pick a sample of the rows, are not the reduction.
    dasks |= {"dense", "row_keys", "sorter", "taker"}
    assert {key[1] for key in keys if not set(key[0].split("-")[:-1]) <= dasks} == {*range(8)}
    pd.testing.assert_frame_equal(found, discover(values, SHEET, compare=COMPARE).table, rtol=1e-9)
    assert found.discovery.sum() > 150


@pytest.mark.parametrize("decimals", [1, 12])
def test_the_learned_rule_adds_the_same_noise_on_the_workers(client, decimals):
    values = replicates(n_rows=3000, n=8, xi=0)
    values[:200, 4:] += 4
    values = values.round(decimals)
    lazy, eager = (
        discover(each, SHEET, compare=COMPARE, method="learned")
        for each in (da.from_array(values, chunks=(700, 3)), values)
    )
    assert lazy.guarantee.kind == ("approximate" if decimals == 1 else "exact")
    pd.testing.assert_frame_equal(lazy.table, eager.table, rtol=1e-9)
    assert lazy.table.discovery.sum() > 150


def test_an_infinite_value_in_a_late_block_is_located(client):
    values = replicates(n_rows=3000, n=8)
    values[2500, 1] = np.inf
    with pytest.raises(ValueError, match="row 2500, column 1"):
        discover(da.from_array(values, chunks=(1000, 8)), SHEET, compare=COMPARE)


def test_grid_search(client):
    def scores(n_jobs):
        pipeline = make_pipeline(ODPEValues(), EBHSelector())
        grid, folds = (
            {"odpevalues__effect_prior__scale": [2, 5]},
            KFold(2, shuffle=True, random_state=0),
        )
        search = GridSearchCV(pipeline, grid, cv=folds, n_jobs=n_jobs).fit(replicates(n_rows=2100))
        return search.cv_results_["mean_test_score"]

    with get_task_stream(client) as stream, joblib.parallel_config(backend="dask"):
        remote = scores(-1)
    assert stream.data
    assert_allclose(remote, scores(1), rtol=1e-9)


def test_the_simulation_benchmark(client):
    arguments = [(5, "equal", 4)], 3, ("EB", "CUI-KL")
    with get_task_stream(client) as stream, harness.workers(-1, dask=client.scheduler.address):
        remote = paper_simulation.run(*arguments)
    assert stream.data
    pd.testing.assert_frame_equal(remote, paper_simulation.run(*arguments))
