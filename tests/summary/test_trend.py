import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcompound import AssumptionWarning, VarianceTrend
from tests.simulation import null_table, replicates


@pytest.fixture
def trended():
    rng = np.random.default_rng(0)
    level = rng.uniform(0, 4, 20_000)
    df = rng.choice([3.0, 8.0], len(level))
    return null_table(rng, np.exp(-level), df).assign(level=level)


def test_recovers_the_trend(trended):
    found = VarianceTrend().fit_transform(trended)
    assert np.abs(2 * np.log(found.scale) + found.level).mean() < 0.04
    assert found.drop(columns="scale").equals(trended)


def test_rotating_the_rows_leaves_the_trend_alone(trended):
    total = trended.estimate**2 + trended.df * trended.std_error**2
    share = np.random.default_rng(1).uniform(size=len(total))
    rotated = trended.assign(
        estimate=np.sqrt(share * total), std_error=np.sqrt((1 - share) * total / trended.df)
    )
    assert_allclose(
        VarianceTrend().fit_transform(rotated).scale, VarianceTrend().fit_transform(trended).scale
    )


def test_one_sample_rows_have_no_level():
    with pytest.warns(AssumptionWarning, match="no 'level' column"):
        assert VarianceTrend().fit_transform(replicates()).scale.nunique() == 1
