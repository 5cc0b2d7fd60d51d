"""Guards at the fit, for records that no Poisson process would give.

Each guard goes by where a system's failures lie given their number, so frailty cannot set it off. Each asks
for a departure that is both very unlikely and large enough to matter, so it stays quiet on huge fleets.
"""

from __future__ import annotations

import numpy as np

from ..._input.model_records import Records
from ..._util.findings import Finding
from .bursts import bursts
from .log_holes import hole_in_log
from .rescaled_time import Intensity
from .silence import failures_stop, silent_systems


def contradictions(records: Records, intensity: Intensity, robust: bool) -> list[Finding]:
    """`robust` says that the fit's standard errors come from how the systems differ."""
    with np.errstate(all="ignore"):
        bunched = None if records.fleet.interval else bursts(records, intensity, robust)
        dispersion = bunched.subjects["dispersion"] if bunched else 1.0
        silence = failures_stop(records, intensity, dispersion)
        silence = silence or silent_systems(records, intensity, dispersion)
        hole = hole_in_log(records, intensity, dispersion)
    return [finding for finding in (bunched, hole, silence) if finding]
