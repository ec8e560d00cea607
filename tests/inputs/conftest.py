import pytest

from skcompound import discover


@pytest.fixture
def sheet(sheet):
    """Without the columns that a run would add to its model."""
    return sheet.rename(columns={"batch": "shelf", "mouse": "cage"})


@pytest.fixture(params=["frames", "files"])
def analyse(request, tmp_path):
    """Call `discover` on frames, or on the same frames saved without their index."""

    def analyse(data, samples=None, **options):
        if request.param == "files":
            data.to_csv(tmp_path / "data.tsv", sep="\t", index=False)
            data = tmp_path / "data.tsv"
            if samples is not None:
                samples.to_csv(tmp_path / "samples.csv", index=False)
                samples = tmp_path / "samples.csv"
        return discover(data, samples, **options)

    return analyse
