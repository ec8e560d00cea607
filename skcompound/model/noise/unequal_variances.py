"""A variance for each group in each row: Welch's test."""

from skcompound.claims import WELCH
from skcompound.model.noise.base import Kind, Noise, Task
from skcompound.model.welch import WelchContrast


class UnequalVariances(Kind):
    """Nothing is learned across rows; each row's groups give its standard error and df."""

    order, shared = 10, True

    def learn(self, noise: Noise, task: Task) -> Noise:
        """Use Welch's standard errors, if asked."""
        if not task.study.design.model.unequal_variances or noise.working is not None:
            return noise
        return noise.with_(WELCH, errors=WelchContrast, pools=False, estimates_df=True)
