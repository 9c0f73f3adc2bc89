"""The forms of an experiment's file; docs/files.md describes them.

A file stores once each part that several runs share. `Experiment.to_dict` gives every run a whole
schedule instead, and gives version 1 if that can hold the experiment.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ..basics import checks, files
from ..molecule import Molecule
from ..schedule import ErrorBudget, ErrorTerm, Schedule
from ..schedule.budget import shifted_terms
from ..schedule.events import Event, event_from_dict
from .quantities import NAMED_READOUTS, PROCESS
from .runs import CIRCUIT, KEYS_SINCE_VERSION_2, THERMAL, Run, fingerprint

FORMAT = "nmr-selective-experiment"
VERSION = 4


class _StoredPart(NamedTuple):
    events: tuple[Event, ...]
    terms: tuple[ErrorTerm, ...]  # whose events count from the part's first


def version_for(readout: str, is_mitigated: bool) -> int:
    """The lowest with shared parts that can hold it, so that older releases read what they can."""
    return VERSION if readout == PROCESS else 3 if is_mitigated else 2


def with_shared_parts(runs: Sequence[Run]) -> dict[str, Any]:
    """The keys "molecule", "runs" and "parts"."""
    numbers: dict[tuple[bytes, ErrorBudget], int] = {}
    parts, entries = list[dict[str, Any]](), []
    for run in runs:
        budget, own = run.schedule.error_budget, []
        for part in run.parts:
            errors = part.error_budget or ErrorBudget()
            own.append(numbers.setdefault((fingerprint(part), errors), len(numbers)))
            if own[-1] == len(parts):
                events = [event.to_dict() for event in part.events]
                parts.append({"events": events, "terms": errors.to_dict()["terms"]})
        rest = replace(run.schedule, events=(), error_budget=budget and replace(budget, terms=()))
        schedule = {k: v for k, v in rest.to_dict().items() if k not in ("molecule", "events")}
        entries.append(run.settings() | {"schedule": schedule | {"parts": own}})
    return {"molecule": runs[0].schedule.molecule.to_dict(), "runs": entries, "parts": parts}


def read_runs(data: Mapping[str, Any]) -> tuple[Run, ...]:
    """From either form."""
    parts, runs = [], []
    for index, entry in enumerate(checks.sequence(data.get("parts", ()), "parts")):
        with files.naming(f"parts[{index}]"):
            events = checks.sequence(checks.record(entry, "the part", "events")["events"], "events")
            terms = ErrorBudget.from_dict(entry).terms
            parts.append(_StoredPart(tuple(map(event_from_dict, events)), terms))
    molecule = Molecule.from_dict(data["molecule"]) if "molecule" in data else None
    for index, entry in enumerate(checks.sequence(data["runs"], "runs")):
        with files.naming(f"runs[{index}]"):
            schedule = _read_schedule(checks.record(entry, "the run", "schedule"), molecule, parts)
            runs.append(Run.from_dict(entry, schedule))
    return tuple(runs)


def from_version_1(data: Mapping[str, Any]) -> dict[str, Any]:
    """It had one circuit, and kept the frame phases with the qubits."""
    checks.record(data, "the experiment", "pure_yield", "qubits", "runs")
    qubits = {**checks.record(data["qubits"], "qubits", "lag_rad"), "mixed": []}
    runs: list[dict[str, Any]] = [
        dict(checks.record(run, f"runs[{index}]"))
        | {"lag_rad": qubits["lag_rad"] if run.get("role") == CIRCUIT else []}
        for index, run in enumerate(checks.sequence(data["runs"], "runs"))
    ]
    circuit = {"name": "", "parameters": {}, "pure_yield": data["pure_yield"], "qubits": qubits}
    return {**data, "observables": [], "sweep": False, "circuits": [circuit], "runs": runs}


def as_version_1(data: Mapping[str, Any]) -> dict[str, Any] | None:
    """The reverse, or None if that version cannot hold the experiment."""
    circuit = data["circuits"][0]
    played = [run for run in data["runs"] if run["role"] == CIRCUIT]
    events = played[0]["schedule"]["events"][played[0]["preparation_events"] :]
    if (
        data["sweep"]
        or "mitigation" in data
        or data["readout"] not in NAMED_READOUTS
        or data["preparation"] == THERMAL
        or circuit["qubits"]["mixed"]
        or any(run["cycle_step"] for run in played)
        or any(event["kind"] == "gradient" for event in events)
    ):
        return None
    return _without(data, "observables", "sweep", "circuits", "runs") | {
        "version": 1,
        "pure_yield": circuit["pure_yield"],
        "qubits": _without(circuit["qubits"], "mixed") | {"lag_rad": played[0]["lag_rad"]},
        "runs": [_without(run, *KEYS_SINCE_VERSION_2) for run in data["runs"]],
    }


def _without(data: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in data.items() if key not in keys}


def _read_schedule(
    run: Mapping[str, Any], molecule: Molecule | None, parts: Sequence[_StoredPart]
) -> Schedule:
    data = checks.record(run["schedule"], "the schedule")
    if "parts" not in data:
        return Schedule.from_dict(data)
    rest = Schedule.from_dict({**data, "events": []}, molecule)
    events, terms = list[Event](), list[ErrorTerm]()
    for number in checks.sequence(data["parts"], "parts"):
        if checks.whole(number, "an entry of parts") >= len(parts):
            raise ValueError(f"it names part {number}, but the file has only {len(parts)} parts")
        part = parts[int(number)]
        terms += shifted_terms(part.terms, len(events))
        events += part.events
    budget = rest.error_budget and replace(rest.error_budget, terms=tuple(terms))
    return replace(rest, events=tuple(events), error_budget=budget)
