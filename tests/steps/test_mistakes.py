"""Input that an estimator would misread. Any other AssumptionWarning fails a test."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import skcompound as sk

VALUES = np.random.default_rng(0).normal(size=(300, 40))
BINARY = np.arange(300) % 2
every_kind_of_reader = pytest.mark.parametrize(
    "step",
    [sk.LinearContrast(), sk.TTestEValues(), sk.StepwiseSelector(), sk.PermutationSelector()],
    ids=repr,
)


@every_kind_of_reader
@pytest.mark.parametrize(
    ("width", "y"), [(40, BINARY), (40, BINARY > 0), (4, np.arange(300) % 3), (4, VALUES[:, -1])]
)
def test_samples_in_rows_are_sent_to_the_feature_selector(step, width, y):
    with pytest.warns(sk.AssumptionWarning, match="300 rows.*SelectCompoundFdr"):
        clone(step).fit(VALUES[:, :width], y)


@pytest.mark.parametrize(("rows", "y"), [(20, BINARY[:20]), (300, list("ab") * 150)])
def test_the_refusal_of_labels_names_the_feature_selector(rows, y):
    with pytest.raises(ValueError, match=r"LinearContrast.*SelectCompoundFdr"):
        sk.StepwiseSelector().fit(VALUES[:rows], y)


@pytest.mark.parametrize("truth", [BINARY > 0, BINARY * VALUES[:, 0]])
def test_the_truth_of_a_simulation_is_passed_over_in_silence(truth):
    for steps, data in [
        ([sk.StepwiseSelector()], VALUES[:, :10]),
        ([sk.LinearContrast(list("ab") * 20), sk.StepwiseSelector()], VALUES),
        ([sk.LinearContrast(np.ones((40, 1))), sk.StepwiseSelector()], VALUES),
        ([sk.PermutationSelector(design=list("ab") * 20)], VALUES),
    ]:
        pipeline = make_pipeline(*steps)
        without = pipeline.fit(data)[-1].q_values_
        assert np.array_equal(pipeline.fit(data, truth)[-1].q_values_, without)


@every_kind_of_reader
@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_estimates_are_not_silently_read_as_replicates(step, library):
    frame = pytest.importorskip(library).DataFrame
    with pytest.warns(sk.AssumptionWarning, match="'lift', 'se'.*estimate, std_error and df"):
        clone(step).fit(frame({"lift": VALUES[:, 0], "se": VALUES[:, 1] ** 2}))


@pytest.mark.parametrize(
    "names",
    [
        "Estimate|Std. Error",
        "BETA|SE",
        "lift|lift_se",
        "lift_a|se_a|lift_b|se_b",
        "log2FoldChange|lfcSE",
        "logFC|P.Value",
        "revenue|stdErr",
        "revenue|ci_low|ci_high",
        "revenue|p",
        "t|p",
        "a|b|padj",
        "mean|sd|n",
        "|".join([*(f"s{number}" for number in range(30)), "adj.P.Val"]),
    ],
)
def test_names_of_results(names):
    names = names.split("|")
    with pytest.warns(sk.AssumptionWarning, match="may hold results"):
        sk.LinearContrast().fit(pd.DataFrame(VALUES[:, : len(names)], columns=names))


@pytest.mark.parametrize(
    "names",
    [
        "x|y|z",
        "p1|p2|t1|t2",
        "lift_mon|lift_tue",
        "log2FC_1|log2FC_2",
        "SD1|SD2|ctrl1|ctrl2",
        "mouse|seed|west|GSM12",
        "|".join(f"TCGA-A1-A0S{letter}" for letter in "ABCDEFGHIJKLMNOPQRSTUV"),
    ],
)
def test_names_of_samples(names):
    names = names.split("|")
    step = sk.LinearContrast().fit(pd.DataFrame(VALUES[:, : len(names)], columns=names))
    assert step.input_form_ == "matrix of replicates"
