"""A test's null law by simulation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._util.common import Array, slices
from .._util.parallel import run_tasks

_BATCH = 25
_ENOUGH = 25  # simulated statistics that are as large as the real one


@dataclass(frozen=True, eq=False)
class SimulatedLaw:
    statistics: Array

    def pvalue(self, statistic: float) -> float:
        return (1 + int((self.statistics >= statistic).sum())) / (len(self.statistics) + 1)

    def critical(self, alpha: float) -> float:
        """The statistic beyond which the p-value is below `alpha`, or as low as it can be."""
        rank = int(np.ceil(alpha * (len(self.statistics) + 1) - 1e-9)) - 1
        return float(np.sort(self.statistics)[-max(rank, 1)])


def simulated_law(simulate: Callable[[int], Array], statistic: float, nrep: int, label: str) -> SimulatedLaw:
    """From at most `nrep` statistics, and fewer once the verdict is clear (Besag and Clifford, 1991).

    `simulate(size)` gives so many, or fewer where a fleet has none.
    """
    statistics = np.empty(0)
    for _, batch in run_tasks(
        simulate, [chunk.stop - chunk.start for chunk in slices(nrep, _BATCH)], 1, label, None
    ):
        statistics = np.append(statistics, batch[~np.isnan(batch)])
        if (statistics >= statistic).sum() >= _ENOUGH:
            break
    return SimulatedLaw(statistics)
