"""The mean cumulative function as users see it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from .._inference import intervals
from .._storage import Stored
from .._util import units
from .._util.common import Array, DataError, counted, listing, nonnegative, warn
from .._util.display import Displayed, decimals_for, rounded
from .._util.hypothesis import HypothesisTest, critical_value
from .mcf_estimate import Steps, difference_statistic


def _ends_thinly(steps: Steps) -> bool:
    """Whether ten or more systems were down to two at the last failure. Robust errors miss that noise."""
    last_rise = steps.ages[steps.rise != 0][-1:]
    return bool(steps.system[-1] >= 9 and (steps.watched(last_rise) <= 2).any())


class MCF(Displayed, Stored, stored_as="MCF"):
    """A mean cumulative function, or one for each group: what `mcf` returns.

    A curve is 0 before its first failure, flat where no system is at risk, and NaN after its last
    system's end. One system has no robust error, so that is NaN.

    Attributes
    ----------
    groups : list
        The groups' labels; empty if there are no groups.

    Examples
    --------
    >>> import nhpp_models as nm
    >>> roles = dict(groups="patient", status="event", entry="start")
    >>> curve = nm.mcf("stop ~ treat", nm.datasets.load("cgd"), **roles)
    >>> curve.groups
    ['placebo', 'rIFN-g']
    """

    def __init__(
        self,
        steps: dict[Any, Steps],
        ids: dict[Any, list[Any]],
        age: str,
        by: str,
        what: str,
        variance: str,
        unit: str | None = None,
    ) -> None:
        self._ids = ids
        self._unit = units.unit_of(age, unit)
        self._steps = steps
        self._age = age
        self._by = by
        self._what = what
        self._variance = variance
        self.groups = list(steps) if by else []
        self._curves = {label: self._values(curve) for label, curve in steps.items()}

    def _state(self) -> dict[str, Any]:
        names = ("steps", "ids", "age", "by", "what", "variance", "unit")
        return {name: getattr(self, f"_{name}") for name in names}

    @property
    def _age_label(self) -> str:
        return units.age_label(self._age, self._unit)

    @property
    def _systems(self) -> int:
        return sum(int(steps.system[-1]) + 1 for steps in self._steps.values())

    @property
    def _has_terminal(self) -> bool:
        """Whether the curve counts the systems that are gone, so that it is not the mean among survivors."""
        return any(steps.terminal is not None and steps.terminal.any() for steps in self._steps.values())

    def _values(self, steps: Steps) -> Array:
        variance = steps.robust_variance() if self._variance == "robust" else steps.poisson_variance()
        if self._variance == "robust" and steps.system[-1] == 0:
            variance = np.full(len(variance), np.nan)
        return np.pad([np.cumsum(steps.rise), np.sqrt(variance)], ((0, 0), (1, 0)))

    def _frame(self, label: Any, ages: Array, alpha: float) -> pd.DataFrame:
        steps = self._steps[label]
        critical = critical_value(alpha)
        value, se = _read_off(steps, self._curves[label], ages)
        lower, upper = intervals.wald(value, se, critical, (value > 0) & bool((steps.cost >= 0).all())).T
        columns = {
            "mcf": value,
            "se": se,
            "ci_lower": lower,
            "ci_upper": upper,
            "at_risk": steps.watched(ages),
        }
        return pd.DataFrame(columns, pd.Index(ages, name=self._age))

    def _stacked(self, frames: dict[Any, pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(frames, names=[self._by]) if self._by else frames[None]

    def at(self, times: ArrayLike, alpha: float = 0.05) -> pd.DataFrame:
        """The curve at any ages. The intervals hold one age at a time, and are taken on the log scale.

        Parameters
        ----------
        times : array_like
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            `mcf`, `se`, `ci_lower`, `ci_upper` and `at_risk`, by group and age.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> curve = nm.mcf("days ~ 1", nm.datasets.load("valve_seats"), groups="engine", status="event")
        >>> curve.at([300, 600])["mcf"].round(3).tolist()
        [0.463, 1.014]
        """
        ages = np.ravel(nonnegative("times", times))
        return self._stacked({label: self._frame(label, ages, alpha) for label in self._steps})

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The curve at every age with a failure or a terminal event.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            The columns of `at`.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> curve = nm.mcf("days ~ 1", nm.datasets.load("valve_seats"), groups="engine", status="event")
        >>> curve.summary_frame()["at_risk"].head(3).to_dict()
        {61.0: 41, 76.0: 41, 84.0: 41}
        """
        return self._stacked(
            {label: self._frame(label, steps.ages, alpha) for label, steps in self._steps.items()}
        )

    def _chosen(self, groups: Any, purpose: str) -> list[Any]:
        chosen = self.groups if groups is None else list(groups)
        if len(set(chosen)) < 2 or any(label not in self.groups for label in chosen):
            raise DataError(
                f"{purpose} needs two different groups, and this curve has {listing(self.groups) or 'none'}. "
                f"Groups come from the formula, as in '{self._age} ~ site'."
            )
        return chosen

    def difference(
        self, times: ArrayLike | None = None, *, groups: Any = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The second group's curve less the first's.

        If one group failed at ages where the other was not watched, enough to move the difference by half
        its error, those failures are left out, with a warning.

        Parameters
        ----------
        times : array_like, optional
            By default every age with a failure, for as long as both groups are watched.
        groups : pair of labels, optional
            Needed if the curve has more than two.
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            `difference`, `se`, `ci_lower` and `ci_upper`, by age.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> curve = nm.mcf("stop ~ treat", nm.datasets.load("cgd"), **roles)
        >>> curve.difference([300])["difference"].round(2).tolist()
        [-0.61]
        """
        pair = self._chosen(groups, "A difference")
        if len(pair) > 2:
            raise DataError(f"Choose two of {listing(pair)} with groups=(first, second).")
        if times is None:
            ages = np.union1d(*(self._steps[label].ages for label in pair))
            times = ages[ages <= min(self._steps[label].stop.max() for label in pair)]
        ages = np.ravel(nonnegative("times", times))
        value, se = self._contrast(
            [self._steps[label] for label in pair], ages, [self._curves[g] for g in pair]
        )
        one, other = (self._steps[label] for label in pair)
        shared = [one.beside(other), other.beside(one)]
        if shared[0] is not one or shared[1] is not other:
            fair, fair_se = self._contrast(shared, ages, [self._values(steps) for steps in shared])
            # Groups seldom enter at the very same age, so a gap that is lost in the noise is let be.
            if (np.abs(fair - value) > 0.5 * np.nan_to_num(se)).any():
                value = fair
                se = fair_se
                warn(
                    f"The groups {listing(pair)} were not watched at the same ages, so their curves cannot "
                    "be compared as they stand. This difference counts only the failures at ages where "
                    "both were watched."
                )
        lower, upper = intervals.wald(value, se, critical_value(alpha)).T
        return pd.DataFrame(
            {"difference": value, "se": se, "ci_lower": lower, "ci_upper": upper},
            pd.Index(ages, name=self._age),
        )

    @staticmethod
    def _contrast(pair: list[Steps], ages: Array, curves: list[Array]) -> tuple[Array, Array]:
        first, second = (_read_off(steps, curve, ages) for steps, curve in zip(pair, curves))
        return second[0] - first[0], np.hypot(first[1], second[1])

    def test_difference(self, *, groups: Any = None) -> HypothesisTest:
        """Test that the groups have one curve.

        The test is robust to frailty, and has little power against curves that cross.

        Parameters
        ----------
        groups : list, optional
            The labels to compare. By default, all.

        Returns
        -------
        HypothesisTest

        References
        ----------
        Cook, Lawless and Nadeau (1996), Biometrics 52. With `terminal`, Ghosh and Lin (2000), Biometrics 56.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> curve = nm.mcf("stop ~ treat", nm.datasets.load("cgd"), **roles)
        >>> print(f"{curve.test_difference().pvalue:.3f}")
        0.001
        """
        chosen = self._chosen(groups, "A test of difference")
        if lone := [label for label in chosen if self._steps[label].system[-1] == 0]:
            raise DataError(
                f"The test needs at least two systems in each group, and {listing(lone)} has one."
            )
        statistic, df = difference_statistic([self._steps[label] for label in chosen])
        null = f"the groups {listing(chosen)} have the same mean cumulative function"
        pvalue = float(special.chdtrc(df, statistic))
        return HypothesisTest("Robust test of equal MCFs", statistic, pvalue, null, "the groups differ", df)

    def _display(self) -> list[str | pd.DataFrame]:
        table = self._overview()
        errors = f", with {self._variance} errors and 95% intervals"
        if self._systems == 1 and self._variance == "robust":
            table = table[["mcf"]]
            errors = ""
        lines: list[str | pd.DataFrame] = [
            f"Mean cumulative {self._what} of {counted(self._systems, 'system')}{errors}:",
            table,
            "Use .at(ages) for other ages, .summary_frame() for every age with a failure, "
            "and plots.mcf for a picture.",
        ]
        if self._has_terminal:
            ended = sum(steps.terminal.sum() for steps in self._steps.values() if steps.terminal is not None)
            lines.append(
                f"This is the Ghosh-Lin mean. It allows for {counted(ended, 'terminal event')}, after which "
                "a system fails no more, so early deaths or scrappings lower it."
            )
        if self._variance == "robust" and any(
            group_steps.system[-1] == 0 for group_steps in self._steps.values()
        ):
            lines.append('A single system has no robust error: use variance="poisson".')
        if thin := [label for label, steps in self._steps.items() if _ends_thinly(steps)]:
            whose = f" for {listing(thin)}" if self._by else ""
            lines.append(
                f"The curve's last rise{whose} rests on only one or two systems, so do not trust its last "
                "value or that value's interval."
            )
        for label, group_steps in self._steps.items():
            if (unseen := group_steps.unwatched()).size:
                whose = f" of {label!r}" if self._by else ""
                more = f", nor in {counted(len(unseen) - 1, 'later gap')}" if len(unseen) > 1 else ""
                lines.append(
                    f"No system{whose} was watched from {rounded(unseen[0, 0], 6)} to "
                    f"{rounded(unseen[0, 1], 6)}{more}, so the curve lacks any failures there."
                )
        return lines

    def _overview(self) -> pd.DataFrame:
        """Each curve at a few round ages and at its end, written out. Many groups show only their ends."""
        frames = {}
        for label, steps in self._steps.items():
            ages = _round_ages(steps.start.min(), steps.stop.max(), 12 // max(len(self._steps), 1.5))
            frames[label] = self._frame(label, ages, 0.05).set_axis(
                pd.Index([rounded(age, 7) for age in ages], name=self._age_label)
            )
        table = self._stacked(frames)
        largest = table["mcf"].abs().max() or 1
        places = decimals_for(largest, 4)
        for name in table:
            write = "{:,.0f}" if name == "at_risk" else f"{{:,.{places}f}}"
            table[name] = ["" if np.isnan(value) else write.format(value) for value in table[name]]
        return table


def _round_ages(first: float, last: float, most: float) -> Array:
    """Up to `most` round ages between these two, and the last."""
    if most < 2 or last <= first:
        return np.array([last])
    least = (last - first) / most
    sizes = 10 ** np.floor(np.log10(least)) * np.array([1, 2, 5, 10])
    size = sizes[sizes >= least][0]
    ages = np.array([float(f"{size * i:.12g}") for i in range(int(first / size) + 1, int(last / size) + 1)])
    return np.append(ages[(ages > first) & (ages < last - size / 100)], last)


def _read_off(steps: Steps, curve: Array, ages: Array) -> Array:
    """The value and its error at any ages."""
    return np.where(
        ages <= steps.stop.max(), curve[:, np.searchsorted(steps.ages, ages, side="right")], np.nan
    )
