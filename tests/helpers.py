"""What the tests share. `plain_fleet` draws with numpy alone, so it checks the library from outside."""

import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nhpp_models as nm
from nhpp_models._util.findings import finding_of

ROOT = Path(__file__).parents[1]
STORED = ROOT / "tests" / "stored"
CGD = dict(groups="patient", status="event", entry="start")
VALVES = dict(groups="engine", status="event")
WIND = dict(groups="turbine", status="event", entry="start")
WIND_FORMULA = "stop ~ np.log(power_mw) + np.sqrt(harshness)"
LOG = dict(groups="id", status="event")
SIMULATED = dict(groups="system", status="event", entry="start")
MODELS = {
    "classical": nm.ClassicalNHPP,
    "gamma": nm.GammaFrailtyNHPP,
    "moment": nm.NonparametricFrailtyNHPP,
    "efficient": nm.NonparametricFrailtyNHPP,
}
KINDS = list(MODELS)


def fit(kind, formula, data, options=None, **records):
    options = {**(options or {}), **({"estimator": kind} if kind == "efficient" else {})}
    return MODELS[kind].from_formula(formula, data, eval_env=1, **records).fit(**options)


def log_of(ages, end, **columns):
    """An event log from lists of ages. Ends and other columns have one value a system, or one for all."""
    names = list(ages) if isinstance(ages, dict) else range(len(ages))
    values = {key: np.broadcast_to(value, len(names)) for key, value in {"end": end, **columns}.items()}
    rows = []
    for i, name in enumerate(names):
        own = {key: values[key][i] for key in columns}
        rows += [{"id": name, "t": float(age), "event": 1, **own} for age in ages[name]]
        rows.append({"id": name, "t": float(values["end"][i]), "event": 0, **own})
    return pd.DataFrame(rows)


def plain_fleet(seed, systems=60, shape=1.3, variance=0.5, a=1.0, end=None, entry=0.0, x=None, slope=0.5):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=systems) if x is None else x
    end = rng.uniform(2, 5, systems) if end is None else np.broadcast_to(end, systems)
    entry = np.broadcast_to(entry, systems)
    frailty = rng.gamma(1 / variance, variance, systems) if variance else 1
    counts = rng.poisson(a * frailty * np.exp(slope * x) * (end**shape - entry**shape))
    ages = [np.sort(rng.uniform(s**shape, t**shape, n)) ** (1 / shape) for s, t, n in zip(entry, end, counts)]
    return log_of(ages, end, x=x, entry=entry)


def start_stop(log):
    return log.assign(start=log.groupby("id")["t"].shift().fillna(log.get("entry", 0.0)))


def per_system(log):
    return log.groupby("id").agg(n=("event", "sum"), end=("t", "max"), x=("x", "first"))


@contextmanager
def unwarned():
    """For tests of something other than the doubts that a small fleet may raise."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nm.FitWarning)
        yield


def assert_same_fit(one, other, tolerance=1e-7):
    np.testing.assert_allclose(one.params, other.params, rtol=tolerance, atol=tolerance)
    np.testing.assert_allclose(one.bse, other.bse, rtol=tolerance, atol=tolerance)
    np.testing.assert_allclose(one.llf, other.llf, rtol=tolerance)
    assert (one.nobs, one.n_failures) == (other.nobs, other.n_failures)


def ragged(seed, systems=12):
    """Start/stop rows with ties, late entry, gaps and costs, and their ages-by-systems tables."""
    rng = np.random.default_rng(seed)
    at_risk = rng.random((15, systems)) < 0.7
    at_risk[0] = True
    count = rng.poisson(rng.gamma(2, 0.3, systems), at_risk.shape) * at_risk
    cost = count * rng.uniform(1, 9, count.shape)
    age, system = np.nonzero(at_risk)
    rows = pd.DataFrame(
        {
            "id": system,
            "start": age,
            "t": age + 1,
            "n": count[at_risk],
            "cost": cost[at_risk],
            "site": system % 3,
        }
    )
    return rows.sample(frac=1, random_state=seed), at_risk, {None: count, "cost": cost}


RAGGED = dict(groups="id", entry="start", counts="n", truncation="time")


def simulated(truth, seed, systems=1500, variance=0.4):
    rng = np.random.default_rng(seed)
    covariates, end = {"x": rng.normal(size=systems)}, rng.uniform(6, 10, systems)
    return nm.simulate.fleet(
        truth,
        covariates=covariates,
        coefficients={"x": 0.5},
        end=end,
        entry=np.arange(systems) % 2,
        frailty_var=variance,
        rng=rng,
    )


def kind_of(error):
    """The kind of an error or a warning; None if it carries no finding."""
    finding = finding_of(error)
    return finding and finding.kind


@contextmanager
def raises_kind(kind, category=ValueError):
    with pytest.raises(category) as caught:
        yield caught
    assert kind_of(caught.value) == kind, caught.value


@contextmanager
def warns_kind(*kinds):
    """Expect warnings of just these kinds. What is yielded gets their findings, by kind."""
    findings = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield findings
    ours = [w.message for w in caught if issubclass(w.category, UserWarning | RuntimeWarning)]
    assert {kind_of(warning) for warning in ours} == set(kinds), [str(warning) for warning in ours]
    findings.update({kind_of(warning): finding_of(warning) for warning in ours})
