"""The result of a hypothesis test, and critical values."""

from __future__ import annotations

from dataclasses import dataclass

from scipy import special

from .._storage import Stored
from .common import check_alpha
from .display import Displayed, format_p, rounded


@dataclass(frozen=True, repr=False)
class HypothesisTest(Stored, Displayed, stored_as="HypothesisTest"):
    """A test's statistic and p-value. Printing it says what they mean.

    Attributes
    ----------
    statistic, pvalue : float
    df : int or None
        Degrees of freedom, where the statistic is chi-squared.
    name, null, alternative, note : str
        The test, what it assumes, what a small p-value points to, and any caveat.

    Examples
    --------
    >>> import nhpp_models as nm
    >>> data = nm.datasets.load("cgd")
    >>> roles = dict(groups="patient", status="event", entry="start")
    >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
    >>> test = results.test_frailty()
    >>> print(f"{test.statistic:.2f} {test.pvalue:.4f}")
    12.24 0.0002
    """

    name: str
    statistic: float
    pvalue: float
    null: str
    alternative: str
    df: int | None = None
    note: str = ""

    def _display(self) -> list[str]:
        verdict = "evidence" if self.pvalue < 0.05 else "no clear evidence"
        df = "" if self.df is None else f" on {self.df} df"
        return [
            self.name,
            f"Null hypothesis: {self.null}.",
            f"Statistic {rounded(self.statistic, 4)}{df}, p-value {format_p(self.pvalue)}.",
            f"At the 5% level there is {verdict} that {self.alternative}.",
            self.note,
        ]


def critical_value(alpha: float, df: float | None = None) -> float:
    check_alpha(alpha)
    return float(-special.ndtri(alpha / 2) if df is None else -special.stdtrit(df, alpha / 2))
