"""What repairs and maintenance do, in words."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from .._repair import REPAIRS
from .._util.common import counted
from .._util.display import percent, precise_share_text
from .._util.findings import Finding

if TYPE_CHECKING:
    from .._models.results import NHPPResults

_EDGES = {
    0: "to take all of it off",
    1: "to take none off, and may even add some, which the model cannot show",
}


def repair_notes(results: NHPPResults, alpha: float) -> Iterator[Finding]:
    """Nothing is said of an effect that the data cannot tell: the fit's warning does that."""
    facts = results.model._facts
    if facts.rejuvenates and not REPAIRS[facts.repair].has_q:
        state = "as old as it was" if facts.repair == "minimal" else "as good as new"
        yield Finding("assumed_repair", f"A repair is assumed to leave a system {state}.")
    works = {
        "q": ("repair", REPAIRS[facts.repair].acts_on),
        "q_maintenance": ("maintenance", REPAIRS["minimal"].acts_on),
    }
    for name in facts.effects if results._searched else ():
        if name in results._unidentified_effects:
            continue
        work, age = works[name]
        kept = results.params[name]
        low, high = 1 - results.conf_int(alpha, [name]).to_numpy()[0, ::-1]
        text = (
            f"A {work} takes off {precise_share_text(1 - kept)} of {age} ({percent(alpha)} interval "
            f"{precise_share_text(low)} to {precise_share_text(high)})."
        )
        boundary = ""
        if kept in _EDGES:
            boundary = (
                f"{name} is on its boundary, {kept:g}: a {work} seems {_EDGES[kept]}. The other standard "
                "errors take that as known."
            )
        yield Finding("repair_effect", text, boundary, {"parameters": [name]})
    if results._searched and facts.failures < 100:
        yield Finding(
            "overstated_wear",
            f"With {counted(facts.failures, 'failure')}, the intervals of the intercept and the baseline are "
            "somewhat too narrow, and wear tends to be overstated.",
        )


def repair_warnings(results: NHPPResults) -> Iterator[Finding]:
    if results.model._facts.rejuvenates and _rate_falls(results):
        yield Finding(
            "falling_rate",
            "The failure rate falls with virtual age, so taking age off raises it. Here, work that takes age "
            "off is followed by more failures, not fewer, as after teething troubles.",
        )


def _rate_falls(results: NHPPResults) -> bool:
    baseline = results.model.baseline
    if baseline._steady is None or not results._fit.has_errors:
        return False
    name = baseline.parameters[0]
    return bool(results.tvalues[name] < 0 and results.pvalues[name] < 0.05)
