"""How often the model's own forecasts hold when observation starts late in life, on simulated fleets.

python tests/benchmarks/forecasts.py
"""

import numpy as np
from scipy import stats

import nhpp_models as nm
from nhpp_models import records

try:
    from .accuracy import percent, repeat, show
except ImportError:
    from accuracy import percent, repeat, show


def fleet_with_bad_years(rng, sd, systems=200, years=12, shape=1.2):
    """Its records, and the next year's total, of about 1.1 a system. Each year has a factor on all rates."""
    x = rng.normal(size=systems)
    risk = rng.gamma(2, 0.5, systems) * np.exp(0.5 * x - 0.125)
    edges = np.arange(years + 2.0) ** shape
    factors = rng.gamma(1 / sd**2, sd**2, years + 1) if sd else 1
    counts = rng.poisson(1.1 * np.outer(risk, factors * np.diff(edges) / np.diff(edges)[-1]))
    year = [np.repeat(np.arange(years), row[:-1]) for row in counts]
    ages = {i: np.sort(rng.uniform(edges[k], edges[k + 1])) ** (1 / shape) for i, k in enumerate(year)}
    return records.from_lists(ages, end=years).assign(x=lambda d: x[d["system"]]), counts[:, -1].sum()


def predictive_bounds(ages, entry, window):
    """From the profile predictive likelihood of a power law, for the next window of the same length."""
    shape, count = np.linspace(1e-3, 20, 200), np.arange(10 * len(ages))[:, None]
    past, ahead = (
        (
            ((entry[:, None] + (k + 1) * window) / 50) ** shape
            - ((entry[:, None] + k * window) / 50) ** shape
        ).sum(0)
        for k in (0, 1)
    )
    loglike = len(ages) * np.log(shape / past) + shape * np.log(ages / 50).sum()
    near = loglike > loglike.max() - 10
    logs = (
        stats.nbinom.logpmf(count, len(ages), (past / (past + ahead))[near]) + loglike[near] - loglike.max()
    )
    chance = np.exp(logs.max(axis=1))
    return np.searchsorted(np.cumsum(chance / chance.sum()), [0.025, 0.975])


def late_trial(rng, oldest, shape, failures=100, window=5.0):
    """Fifty systems that enter at ages from 20 to `oldest`, and are watched for 5."""
    entry = rng.uniform(20, oldest, 50)
    edges = (entry[:, None] + window * np.arange(3)) ** shape
    past, ahead = rng.poisson(failures * np.diff(edges) / np.diff(edges)[:, 0].sum()).T
    ages = {i: np.sort(rng.uniform(*edges[i, :2], n)) ** (1 / shape) for i, n in enumerate(past)}
    data = records.from_lists(ages, entry=dict(enumerate(entry)), end=dict(enumerate(entry + window)))
    results = nm.ClassicalPLP.from_formula("stop ~ 1", data).fit()
    if not results.converged:
        return {"no estimate": True}
    _, lower, upper = results.forecast(window, rng=rng).fleet
    reference = predictive_bounds(np.concatenate(list(ages.values())), entry, window)
    return {"no estimate": False, "held": lower <= ahead.sum() <= upper, "ratio": upper / reference[1]}


def late_entry():
    rows = {}
    for oldest, shape in ((20, 1.0), (20, 3.0), (22, 1.5), (60, 1.5)):
        table = repeat(late_trial, 300, oldest, shape)
        ratio = table.pop("ratio")
        rows[f"entry at 20 to {oldest}, shape {shape}"] = {
            **percent(table),
            "upper bound over the predictive likelihood's": f"{ratio.min():.2f} to {ratio.max():.2f}",
        }
    show("Late entry, with 100 failures in a window of 5", rows)


if __name__ == "__main__":
    late_entry()
