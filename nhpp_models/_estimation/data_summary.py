"""The few facts about a model's data that a summary needs, and that outlive `remove_data`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from .._input.model_records import Records
from .._repair import effects
from .._storage import Stored
from .._util.findings import Finding, from_saved
from .fit import Workspace


@dataclass(frozen=True)
class Facts(Stored, stored_as="Facts"):
    age: str
    names: tuple[str, ...]
    terms: dict[str, tuple[int, int]]
    formula: str | None
    exposure: str | None
    systems: int
    failures: int
    rows: int
    never_failed: int
    stopped: int
    late: int
    interval: bool
    constant: list[float] | None  # the combination of the columns that is 1
    notes: tuple[Finding, ...]
    clusters: int = 0
    repair: str = "minimal"
    maintenances: int | None = None  # None if they are not part of the model
    watched: float = float("nan")  # the time at risk of all systems
    terminal: int = 0  # the systems that died or were scrapped
    strata: tuple[str, ...] = ()  # their labels
    strata_column: str | None = None

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Facts:
        return cls(**{**state, "notes": from_saved(state["notes"])})

    @property
    def effects(self) -> tuple[str, ...]:
        return effects(self.repair, self.maintenances is not None)

    @property
    def rejuvenates(self) -> bool:
        return self.repair != "minimal" or self.maintenances is not None

    def label(self, estimator: str) -> str:
        """A short name for a fit, which tells it from others in a comparison."""
        schemes = {estimator: True, self.repair: self.repair != "minimal", "maintenance": self.maintenances}
        return ", ".join(scheme for scheme, present in schemes.items() if present)

    @classmethod
    def of(cls, records: Records, workspace: Workspace) -> Facts:
        coordinates = workspace.coordinates
        return replace(
            cls.of_records(records),
            constant=coordinates.intercepts.sum(axis=0).tolist() if coordinates.has_constant else None,
            maintenances=None if records.fleet.maintenance_age is None else _maintenances(workspace),
        )

    @classmethod
    def of_records(cls, records: Records) -> Facts:
        """Those that need no baseline."""
        fleet = records.fleet
        roles = records.roles
        exposure = roles.columns.get("exposure", roles.constants.get("exposure"))
        return cls(
            age=roles.age,
            names=records.names,
            terms=dict(records.terms),
            formula=None if records.formula is None else records.formula.text,
            exposure=None if exposure is None else str(exposure),
            systems=fleet.size,
            failures=int(fleet.count.sum()),
            rows=len(records.frame),
            never_failed=int((fleet.failures == 0).sum()),
            stopped=int(fleet.stopped.sum()),
            late=int((fleet.entry > 0).sum()),
            interval=fleet.interval,
            constant=None,
            notes=records.notes,
            clusters=0 if records.cluster_ids is None else len(records.cluster_ids),
            watched=float((fleet.stop - fleet.start).sum()),
            repair=fleet.repair,
            strata_column=str(roles.columns["strata"]) if roles.has("strata") else None,
            strata=() if records.strata is None else records.strata.labels,
            terminal=0 if records.terminal is None else int(records.terminal.sum()),
        )


def _maintenances(workspace: Workspace) -> int:
    stretches = workspace.problem.stretches
    assert stretches is not None
    return int(stretches.maintained.sum())
