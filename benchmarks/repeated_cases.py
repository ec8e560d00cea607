"""Studies with repeated measures. Each gives the arguments of `discover`, and the truth."""

from functools import cache, partial

import numpy as np
import pandas as pd

from benchmarks.splits import DATA

SIZE = 1000


def errors(rng, sheet, correlation, *, serial=False):
    """Rows with variances of their own. `correlation` is a number, or None to vary by row."""
    rho = rng.uniform(0, 0.9, (SIZE, 1)) if correlation is None else np.full((SIZE, 1), correlation)
    owners, noise = pd.factorize(sheet.patient)[0], rng.normal(size=(SIZE, len(sheet)))
    if serial:
        for at in np.flatnonzero(np.diff(owners) == 0) + 1:
            noise[:, [at]] = rho * noise[:, [at - 1]] + np.sqrt(1 - rho**2) * noise[:, [at]]
    else:
        shared = rng.normal(size=(SIZE, owners.max() + 1))[:, owners]
        noise = np.sqrt(rho) * shared + np.sqrt(1 - rho) * noise
    return noise


def study(rng, sheet, noise, pattern, planted, **question):
    real = np.arange(SIZE) < 0.1 * SIZE * planted
    effects = real * rng.choice([-1, 1], SIZE) * rng.uniform(0.7, 1.5, SIZE)
    values = (noise + np.outer(effects, pattern)) * np.sqrt(6 / rng.chisquare(6, (SIZE, 1)))
    return {"data": values, "samples": sheet, "subject": "patient", **question}, real


def visits(n_patients, n_visits, n_missing=0, rng=None):
    patient, time = np.divmod(np.arange(n_patients * n_visits), n_visits)
    arm = np.where(patient < n_patients // 2, "control", "treated")
    sheet = pd.DataFrame({"patient": [f"p{each}" for each in patient], "arm": arm, "time": time})
    lost = rng.choice(n_patients, n_missing, replace=False) * n_visits if n_missing else []
    return sheet.drop([at + rng.integers(n_visits) for at in lost]).reset_index(drop=True)


def biopsies(rng, planted, correlation, size=1):
    """Ten patients, two tissues, three biopsies missing; disease against normal in one tissue."""
    sheet = visits(10, 2, 3, rng)
    sheet["group"] = sheet.arm + "_" + sheet.time.astype(str)
    noise = errors(rng, sheet, correlation)
    compare = ("group", "treated_0", "control_0")
    return study(
        rng,
        sheet,
        noise,
        3 * size * (sheet.group == "treated_0"),
        planted,
        design="group",
        compare=compare,
    )


def time_course(question, n_missing, rng, planted, correlation, size=1, serial=True):
    """Twelve patients in two arms, with five visits."""
    sheet = visits(12, 5, n_missing, rng)
    treated = sheet.arm == "treated"
    design, test, pattern = {
        "F-test": ("arm + C(time)", "time", 0.6 * sheet.time),
        "interaction": ("arm * C(time)", "arm:time", 1.2 * sheet.time * treated),
        "slope": ("arm + time", "time", 0.4 * sheet.time),
        "arms": ("arm + C(time)", "arm", 2.2 * treated),
    }[question]
    noise = errors(rng, sheet, correlation, serial=serial)
    return study(rng, sheet, noise, size * pattern, planted, design=design, test=test)


def mostly_single(rng, planted, correlation, size=1):
    """Twelve patients, eight of them with one tissue only."""
    sheet = visits(12, 2).query("index < 8 or (index // 2) % 2 == time").reset_index(drop=True)
    sheet["tissue"] = np.where(sheet.time == 0, "blood", "gut")
    noise, compare = errors(rng, sheet, correlation), ("tissue", "gut", "blood")
    return study(
        rng, sheet, noise, 2 * size * sheet.time, planted, design="tissue", compare=compare
    )


def with_gaps(rng, planted, correlation):
    arguments, real = time_course("arms", 0, rng, planted, correlation)
    arguments["data"][rng.random(arguments["data"].shape) < 0.15] = np.nan
    return arguments, real


CASES = {
    "two tissues, some biopsies missing": biopsies,
    **{
        f"five serial visits, {name}{', 4 missing' * bool(n)}": partial(time_course, name, n)
        for name in ("F-test", "interaction", "slope")
        for n in (0, 4)
    },
    "five serial visits, arms, 15% of values missing": with_gaps,
    "12 patients, 8 with one tissue": mostly_single,
}
# In these, one correlation for all rows and visits is right.
EXCHANGEABLE = {
    "two tissues, some biopsies missing": biopsies,
    "12 patients, 8 with one tissue": mostly_single,
    **{
        f"five visits, {name}, 4 missing": partial(time_course, name, 4, serial=False)
        for name in ("arms", "slope", "F-test")
    },
}


@cache
def real_study(name):
    file = "flu" if name == "flu" else "kidney_counts"
    sheet = pd.read_csv(DATA / f"{name}_samples.csv")
    return pd.read_csv(DATA / f"{file}.csv.gz", index_col=0)[sheet["sample"]], sheet


def random_subjects(name, rng, step=1):
    """The subjects of a real study in two arms at random, so that no row has an effect."""
    values, sheet = real_study(name)
    subjects = rng.permutation(sheet.subject.unique())
    sheet = sheet.assign(arm=np.where(sheet.subject.isin(subjects[::2]), "a", "b"))
    other = "C(hour)" if name == "flu" else "region"
    arguments = {
        "data": values[::step],
        "samples": sheet,
        "subject": "subject",
        "counts": name != "flu",
    }
    question = {"design": f"arm + {other}", "compare": ("arm", "b", "a")}
    return arguments | question, np.zeros(len(values[::step]), dtype=bool)
