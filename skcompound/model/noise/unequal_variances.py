"""A variance for each group in each row: Welch's test."""

from skcompound.claims import WELCH
from skcompound.design.hypothesis import Hypothesis
from skcompound.model.noise.base import NoiseModel
from skcompound.model.welch import WelchContrast
from skcompound.preprocess.study import Study


def with_unequal_variances(noise: NoiseModel, study: Study, hypothesis: Hypothesis) -> NoiseModel:
    """Use Welch's standard errors, if asked. Nothing is learned across rows."""
    if not study.design.model.unequal_variances or noise.working is not None:
        return noise
    return noise.with_(WELCH, errors=WelchContrast, pools=False, estimates_df=True)
