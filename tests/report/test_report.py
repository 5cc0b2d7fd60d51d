"""The one-page report: that its sentences are true, that it works for every model, and that it renders."""

import html
import os
import pickle
import re
import shutil
import subprocess
import sys
from functools import partialmethod

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import test_pairings as pairings
from helpers import CGD, LOG, VALVES, fit, log_of, plain_fleet, raises_kind, unwarned

import nhpp_models as nm
from nhpp_models import _report
from nhpp_models._report import forecasts, sections
from nhpp_models._util.display import p_equals, ratio_text

HOSTILE = '<script>alert("$1 & $2")</script>'


@pytest.fixture
def quick(monkeypatch):
    """For tests of the words: no pictures, and few simulations in the test of fit."""
    for module in (sections, forecasts):
        monkeypatch.setattr(module, "picture", lambda draw, caption, *size: caption)
    monkeypatch.setattr(nm.NHPPResults, "test_fit", partialmethod(nm.NHPPResults.test_fit, nrep=39))


def words(results, **options):
    page = results.report(**options).as_html().partition("<body>")[2]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", page.replace("</td>", " "))).split())


def interval(estimate, lower, upper):
    return f"{estimate:#.3g} (95% interval {lower:#.3g} to {upper:#.3g})"


def test_the_page_stands_alone_is_reproducible_and_leaves_no_figure(valves, tmp_path):
    results, before = fit("gamma", "days ~ 1", valves, **VALVES), plt.get_fignums()
    written = results.report(tmp_path / "report.html", horizon=200)
    with plt.style.context("dark_background"):
        shown = pickle.loads(pickle.dumps(results)).report(horizon=200)
    page = (tmp_path / "report.html").read_text("ascii")
    assert page == shown.as_html() and plt.get_fignums() == before and len(page) < 400_000
    assert re.findall(r'(?:src|href)="([^,]*)', page) == ["data:image/png;base64"] * 3
    assert not re.search(r"<script|<link|url\(|@import|could not be made", page)
    assert "report.html" in repr(written) and "<img" not in written._repr_html_()
    frame = re.fullmatch(r'<iframe [^<>]* srcdoc="([^"<>]*)"></iframe>', shown._repr_html_())
    assert html.unescape(frame[1]) == page
    expected, lower, upper = results.forecast(200, rng=0).fleet
    assert f"About {expected:.0f} failures are" in page and f"bounds are {lower:.0f} to {upper:.0f}" in page
    saved = pickle.dumps(written)
    assert b"nhpp_models._report" not in saved and pickle.loads(saved) == written


@pytest.mark.parametrize(
    ("shape", "variance", "trend", "differ"),
    [
        (1.6, 1.0, "Failures come faster with age.", "The systems differ by more"),
        (1.0, 0.0, "There is no clear trend with age.", "The systems do not clearly differ"),
        (0.6, 1.0, "Failures come more slowly with age.", "The systems differ by more"),
    ],
)
def test_findings_follow_the_simulated_truth(quick, shape, variance, trend, differ):
    results = fit("gamma", "t ~ x", plain_fleet(0, 150, shape, variance), **LOG)
    text, bounds = words(results), results.conf_int()
    assert trend in text and differ in text and "The failure rate rises with x." in text
    assert f"rates is {np.sqrt(results.params['frailty_var']):.0%} of" in text
    assert f"rate by {ratio_text(2 ** (results.params['shape'] - 1))} (95%" in text
    assert interval(*np.exp([results.params["x"], *bounds.loc["x"]])) in text


def test_a_bathtub_is_no_steady_rate_and_the_power_law_misfits_it(quick):
    rng = np.random.default_rng(0)
    log = log_of(np.sort(10 * rng.beta(0.4, 0.4, (30, 10))), 10)
    assert "does not fit the ages" in words(fit("classical", "t ~ 1", log, **LOG))
    text = words(fit("classical", "t ~ 1", log, baseline="piecewise", knots=[2, 8], **LOG))
    count = np.histogram(log.query("event == 1")["t"], [0, 2, 8, 10])[0]
    ratio, error = count[1] / 6 / (count[0] / 2), np.sqrt(1 / count[0] + 1 / count[1])
    assert "The failure rate changes with age." in text
    assert interval(*ratio * np.exp(np.array([0, -1.959964, 1.959964]) * error)) in text


@pytest.fixture
def machines():
    log = plain_fleet(1, 200, variance=0)
    size, noise = np.exp(log["x"]), np.random.default_rng(0).normal(size=200)[log["id"]]
    maker = np.array(list("ABC"))[log["id"] % 3]
    return log.assign(
        size=size, grams=1e6 * log["x"], tiny=1e-6 * log["x"], noise=noise, maker=maker, big=size > 1
    )


def test_each_kind_of_term_is_put_in_its_own_words(quick, machines):
    def told(terms):
        results = fit("gamma", f"t ~ {terms}", machines, **LOG)
        return results, words(results).partition("The records")[0]

    results, text = told("x")
    per_unit = results.rate_ratios().iloc[0]
    for terms in ("np.log(size)", "np.log10(size)", "np.log2(size)"):
        doubled = interval(*per_unit ** np.log(2))
        assert f"Each doubling of size multiplies the rate by {doubled}" in told(terms)[1]
    for name, step in (("grams", "1,000,000"), ("tiny", "1e-06")):
        assert f"Each rise of {step} in {name} multiplies the rate by {interval(*per_unit)}" in told(name)[1]
    assert "in the computed term, not in size" in told("np.sqrt(size)")[1]
    assert "higher where big is True" in told("big")[1]
    results, text = told("x + noise + C(maker, Treatment('B'))")
    assert "does not clearly vary with noise." in text and "does not clearly vary with maker." in text
    assert f"As multiples of the rate for B: A, {interval(*results.rate_ratios().iloc[0])}; C" in text
    for terms, headline in {
        "x * maker": "varies with maker and x, taken together.",
        "x + I(x**2)": "varies with x.",
        "bs(x, 4)": "varies with x.",
        "C(maker, Sum)": "does not clearly vary with maker.",
        "0 + maker": "does not clearly vary with maker.",
    }.items():
        text = told(terms)[1]
        assert headline in text and "No single rate ratio" in text and "multiplies the rate" not in text
    # Three codings of one factor are one hypothesis.
    codings = [told(terms)[1] for terms in ("maker", "C(maker, Sum)", "0 + maker")]
    assert len({re.search(r"Together, (p = [\d.]+)", text)[1] for text in codings}) == 1


def test_rounding_crosses_no_line():
    assert [ratio_text(value) for value in (1.0004, 0.99996, 1.26)] == ["1.0004", "0.99996", "1.26"]
    assert [p_equals(value) for value in (0.0496, 0.0504, 1e-9)] == ["p = 0.0496", "p = 0.0504", "p < 0.001"]


def test_one_system_has_its_demonstrated_mtbf(quick):
    results = fit("classical", "hours ~ 1", nm.datasets.load("growth_test"), truncation="failure")
    text = words(results)
    # The textbook's figures.
    assert "The demonstrated MTBF is 45.88 hours." in text and "every 28.18 hours" in text
    assert "nothing to rank" in text and "No forecast was asked for" in text and "could not" not in text


def test_the_worst_systems_come_first(quick):
    ages = {f"unit{i}": np.linspace(1, 9, 30 if i == 7 else 2) for i in range(15)}
    for kind in ("classical", "gamma"):
        text = words(fit(kind, "t ~ 1", log_of(ages, 10), **LOG))
        assert re.search(r"unit\d+ \d+", text)[0] == "unit7 30" and "shared with 5 other systems" in text
    assert (
        re.search(r"unit\d+ \d+", words(fit("gamma", "t ~ 1", log_of(ages, 10), **LOG), horizon=4))[0]
        == "unit7 30"
    )
    assert "past failures hardly count" in words(
        fit("classical", "t ~ 1", log_of(ages, 10), **LOG), horizon=4
    )


def test_warnings_and_what_was_left_out_reach_the_page(quick, cgd):
    with pytest.warns(nm.DataWarning, match="Left out") as caught:
        results = fit(
            "classical",
            "stop ~ age",
            cgd.assign(age=cgd["age"].mask(cgd["patient"] == 3)),
            missing="drop",
            **CGD,
        )
    text = words(results)
    assert "Read the 2 warnings under" in text and str(caught[0].message) in text
    assert "Warning: The systems differ by more than this model allows" in text


def test_a_part_that_cannot_be_made_says_why(quick, valves, monkeypatch):
    def refuses(subject):
        nm._util.common.warn("A doubt.", nm.FitWarning)
        raise nm.DataError("The reason.")

    results = fit("gamma", "days ~ 1", valves, **VALVES)
    text = words(results, horizon=5000)
    assert "The check on the past could not be made. The records reach back" in text
    results.remove_data()
    text = words(results, horizon=100)
    assert "The forecast could not be made. This needs the records" in text and "faster with age." in text
    with pytest.warns(Warning, match="did not converge"):
        stuck = fit("gamma", "days ~ 1", valves, {"maxiter": 1}, **VALVES)
    text = words(stuck, horizon=100)
    assert "The test of trend could not be made" in text and "Each doubling" not in text
    monkeypatch.setitem(_report.SECTIONS, "What to look at", [("A new finding", refuses)])
    assert "A new finding could not be made. The reason. Warning: A doubt." in words(results)


def test_without_matplotlib_and_with_bad_arguments(valves, monkeypatch):
    results = fit("classical", "days ~ 1", valves, **VALVES)
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "could not be made. A picture needs matplotlib" in words(results)
    for horizon in (0, -1, [1, 2], np.nan):
        with pytest.raises(ValueError, match="horizon must be"):
            results.report(horizon=horizon)
    with raises_kind("no_dates"):
        results.report(horizon="1 year")
    with raises_kind("no_effect"):
        results.report(horizon=100, discount=0.05)
    with pytest.raises(ValueError, match="without a forecast"):
        results.report(cost=100)
    with pytest.raises(TypeError, match="write horizon="):
        results.report(365)


def test_a_model_from_arrays(quick, machines):
    exog = pd.DataFrame({"const": 1.0, "big": machines["big"].astype(float)})
    results = nm.ClassicalPLP(machines["t"], exog, groups=machines["id"], status=machines["event"]).fit()
    text = words(results, horizon=2)
    assert (
        f"1 in place of 0 for big multiplies the rate by {interval(*results.rate_ratios().iloc[0])}" in text
    )
    assert "could not" not in text


# One case for each model. Between them they have every baseline and every layout.
CASES = [pairings.CASES[7 * i + (i + 4) % 7] for i in range(len(pairings.MODELS))]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "baseline", "layout"), [case[:3] for case in CASES])
def test_every_model_baseline_and_layout(name, baseline, layout, monkeypatch):
    assert {case[1] for case in CASES} == set(pairings.BASELINES)
    assert {case[2] for case in CASES} == set(pairings.LAYOUTS)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *args, **options: None)
    monkeypatch.setattr(nm.NHPPResults, "test_fit", partialmethod(nm.NHPPResults.test_fit, nrep=19))
    (kind, keywords, options), (data, roles) = pairings.MODELS[name], pairings.table(layout, baseline)
    knots = {"knots": 1} if baseline in ("piecewise", "spline") else {}
    with unwarned():
        results = kind.from_formula("stop ~ x", data, baseline=baseline, **knots, **keywords, **roles).fit(
            **options
        )
    text = words(results, horizon=3)
    assert "could not be made" not in text and re.search("poor fit|does not fit", text)
    assert "failures are expected over the next 3" in text and not re.search(r"\b(nan|None)\b", text)


def test_in_a_browser_the_page_renders_and_users_text_stays_text(cgd, tmp_path):
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (browser := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("This needs Chromium or Chrome on the PATH.")
    data = cgd.assign(
        treat=cgd["treat"].map({"placebo": "0", "rIFN-g": HOSTILE}),
        patient=HOSTILE + cgd["patient"].astype(str),
    ).rename(columns={"patient": "<i>Ø"})
    page = fit("gamma", "stop ~ treat", data, **{**CGD, "groups": "<i>Ø"}).report(horizon=120)
    # A stand-in for a notebook. Only to be measured is the frame let out of its sandbox.
    probe = """<h1>Notebook</h1><pre></pre><script>onload = () => {
        const page = frames[0].document, root = page.documentElement;
        document.querySelector("pre").textContent = [
            "pictures " + [...page.images].filter(each => each.naturalWidth > 0).length,
            "foreign " + page.querySelectorAll("script, i").length,
            "fetched " + frames[0].performance.getEntriesByType("resource").length,
            "overflow " + (root.scrollWidth - root.clientWidth),
            "notebook " + getComputedStyle(document.querySelector("h1")).fontSize,
            page.body.innerText].join("; ")}</script>"""
    frame = page._repr_html_().replace('sandbox=""', 'sandbox="allow-same-origin"')
    (tmp_path / "notebook.html").write_text(f"<!DOCTYPE html><meta charset=utf-8>{probe}{frame}", "utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync"
    flags += " disable-component-update dump-dom" + " no-sandbox" * (
        hasattr(os, "geteuid") and os.geteuid() == 0
    )
    command = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    run = subprocess.run(
        [*command, (tmp_path / "notebook.html").as_uri()],
        capture_output=True,
        encoding="utf-8",
        timeout=120,
        check=True,
    )
    seen = html.unescape(re.search(r"<pre>(.*?)</pre>", run.stdout, re.DOTALL)[1])
    assert seen.startswith("pictures 3; foreign 0; fetched 0; overflow 0; notebook 32px; Reliability report")
    assert f"lower where treat is {HOSTILE}." in seen and f"{HOSTILE}2\t" in seen and "Systems (<i>Ø)" in seen


def test_a_bathtub_is_described_from_its_lowest_point(quick):
    data = nm.simulate.fleet(nm.baselines.ExponentialPower(a=3, shape=0.5, scale=2), size=300, end=10, rng=0)
    text = words(nm.ClassicalNHPP.from_formula("stop ~ 1", data, baseline="exponential_power").fit())
    falls, rises = map(float, re.findall(r"fitted rate is multiplied by ([\d.]+) \(95%", text))
    assert falls < 0.5 < 1.2 < rises and "only loosely" not in text


def test_one_systems_average_is_over_the_time_watched(quick):
    late = nm.datasets.load("growth_test").query("hours > 50")
    results = nm.ClassicalPLP.from_formula("hours ~ 1", late, entry=50, end=700).fit()
    assert f"one failure for every {650 / 18:.2f} hours" in words(results)


def test_repairs_and_planned_maintenance_are_reported(quick):
    options = dict(repair="kijima2", q=0.5, maintain_every=2, q_maintenance=0.3)
    data = nm.simulate.fleet(nm.baselines.PowerLaw(shape=2), size=30, end=5, rng=0, **options)
    results = nm.ClassicalPLP.from_formula(
        "stop ~ 1", data, repair="kijima2", maintenance="maintenance"
    ).fit()
    text = words(results, horizon=3, maintain_every=2)
    assert f"A repair takes off {1 - results.params['q']:.0%}" in text and "could not be made" not in text
    assert "30 planned maintenances" in text
    assert "in fact done, so they do not test the plan" in words(results, horizon=1.5, maintain_every=4)


def test_it_opens_in_dates_and_money_and_owns_up_to_the_rows_left_out(quick):
    rng = np.random.default_rng(0)
    days = pd.Timestamp("2019-01-01") + pd.to_timedelta(rng.integers(1, 1461, 200), "D")
    log = pd.DataFrame({"pump": rng.choice(list("abcdez"), 200), "on": days, "cost": rng.gamma(2, 500, 200)})
    dates = dict(date="on", in_service="2019-01-01", observed_until="2022-12-31", keep="cost", invalid="drop")
    with pytest.warns(nm.DataWarning):
        data = nm.records.from_log(log, pd.DataFrame({"pump": list("abcde")}), groups="pump", **dates)
    results = nm.ClassicalPLP.from_formula("stop ~ 1", data).fit()
    options = dict(freq="quarter", cost="cost")
    text = words(results, horizon="2023-06-30", **options)
    cost = results.forecast("2023-06-30", rng=0, **options).cost["expected"]
    in_order = [
        "(2023-01-01 to 2023-06-30)",
        f"Their cost is put at {round(cost, -2):,.0f}.",
        "2023Q2",
        "earlier forecasts of the cost held",
        "These have the highest cost expected.",
        f"{(log['pump'] == 'z').sum()} of the log's 200 failures could not be used.",
        "Technical details",
        "ClassicalPLP",
        "stop ~ 1",
        "AIC",
    ]
    places = [text.index(phrase) for phrase in in_order]
    assert places == sorted(places) and "could not be made" not in text


def test_a_warning_of_both_the_forecast_and_its_check_is_given_once(quick):
    log = plain_fleet(0, 60).eval("cost = 100.0 * event")
    log.loc[log["event"].idxmax(), "cost"] = np.nan
    text = words(fit("gamma", "t ~ x", log, **LOG), horizon=1, cost="cost")
    assert "earlier forecasts of the cost" in text and text.count("Warning: Column 'cost' is blank") == 1
