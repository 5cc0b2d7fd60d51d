"""One log, written in many ways at once, gives the clean result or a message, and never another number."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

from nhpp_models import DataError, records

IDS = [
    ["P1", "P2", "Pümp 3"],
    ["1.1", "1.10", "1.2"],
    ["007", "07", "7"],
    ["10E2", "1E3", "1000"],
    ["11", "12", "13"],
]
DATES = [
    "%Y-%m-%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%d-%b-%Y",
    "%b %d, %Y",
    "%Y/%m/%d %H:%M",
    "%d.%m.%y",
]
NUMBERS = [("", "."), ("", ","), (",", "."), (".", ","), ("\u00a0", ","), ("'", ".")]
ABOVE = [
    "",
    "Pump report\n\n",
    "# site: North, plant 2; line 4\n",
    "Report{0}{0}{0}\nPrinted 2021{0}{0}{0}\n\n",
]
BELOW = ["", "\n\n", "\n9 rows selected.\n", "Total{0}{0}{0}\n", "{0}{0}{0}\n"]


def clean_log(rng):
    rows, ids = rng.integers(3, 12), IDS[rng.integers(len(IDS))]
    return pd.DataFrame(
        {
            "pump": np.resize(ids, rows),
            "on": pd.Timestamp("2019-01-01")
            + pd.to_timedelta(rng.integers(rng.choice([12, 700]), size=rows), "D"),
            "hours": rng.integers(rng.choice([0, 1000]), 20_000, size=rows),
            "cost": rng.gamma(2, rng.choice([3, 2000]), rows).round(rng.choice([0, 2, 3])),
        }
    )


def written(log, rng):
    def any_of(options):
        return options[rng.integers(len(options))]

    separator, (thousands, decimal) = any_of(",;\t|"), any_of(NUMBERS)
    if thousands == "." and separator != ";" and (log["cost"] % 1 != 0).mean() < 0.5:
        # With no decimal comma to show, such a file is to the letter a plain one of other numbers.
        thousands = ""
    marks = str.maketrans({",": thousands, ".": decimal})
    cells = log.assign(
        **{name: [f"{value:,.10g}".translate(marks) for value in log[name]] for name in ("hours", "cost")}
    )
    text = cells.to_csv(sep=separator, index=False, date_format=any_of(DATES), lineterminator="\n")
    text = any_of(ABOVE).format(separator) + text + any_of(BELOW).format(separator)
    return text.replace("\n", any_of(["\n", "\r\n"])).encode(
        any_of(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    )


def outcome(read, *tables, **options):
    """What a call gives, or None if it is refused; and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return read(*tables, **options), [str(each.message) for each in caught]
        except DataError:
            return None, []


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_a_table_is_read_right_or_not_in_silence(seed):
    rng, right = np.random.default_rng(seed), 0
    for _ in range(40):
        log = clean_log(rng)
        content = written(log, rng)
        found, said = outcome(records.read_table, io.BytesIO(content))
        if found is not None:
            assert list(found) == list(log), content
            wrong = [name for name in log if found.astype({"pump": str})[name].tolist() != log[name].tolist()]
            right += not wrong
            # A remark on another column is no excuse.
            assert all(any(repr(name) in text for text in said) for name in wrong), content
    assert right >= 24


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_log_gives_the_clean_rows_or_a_message(seed):
    rng, right = np.random.default_rng([1, seed]), 0
    study = dict(groups="pump", date="on", in_service="new", observed_until="2021-12-31", keep=["cost"])
    for _ in range(20):
        log = clean_log(rng).drop_duplicates(["pump", "on"])
        register = pd.DataFrame({"pump": log["pump"].unique(), "new": "2018-06-01"})
        content, (wanted, _) = written(log, rng), outcome(records.from_log, log, register, **study)
        found, said = outcome(records.from_log, io.BytesIO(content), register, **study)
        if found is not None:
            agrees = found.astype({"cost": float}).equals(wanted)
            right += agrees
            assert agrees or any("'cost'" in text for text in said), content
    assert right >= 10
