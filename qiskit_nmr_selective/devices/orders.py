"""What a job asks of a device. A folder knows a call by these inputs, and not by its pulses.

Pulses take minutes to compile, and another processor rounds them differently. It also rounds the
angles of a transpiled circuit and the values of a calibration, so numbers need only be close.
"""

import hashlib
import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ..experiment import Experiment, Run
from ..experiment.runs import fingerprint
from ..export.console import Console
from ..export.run_queue import RunQueue

Inputs = Mapping[str, Any]  # as JSON holds them; a message names the key that differs

# Far above any rounding or a fit's last step, and far below what a spectrum can show.
_RELATIVE_TOLERANCE, _TOLERANCE, _TOLERANCE_HZ = 1e-6, 1e-10, 1e-4


class Order(NamedTuple):
    """An experiment that need not be compiled if a folder already holds it.

    Attributes:
        inputs: Gives all that decides the experiment.
        names: Of its circuits. They are no inputs, since Qiskit renames a circuit that it binds.
        compile: Makes the experiment.
    """

    inputs: Callable[[], Inputs]
    names: Sequence[str]
    compile: Callable[[], Experiment]

    def named(self, experiment: Experiment) -> Experiment:
        points = zip(experiment.circuits, self.names, strict=True)
        return replace(experiment, circuits=tuple(replace(p, name=name) for p, name in points))


def order_of(experiment: Experiment) -> Order:
    names = [point.name for point in experiment.circuits]
    return Order(lambda: {"experiment": experiment_digest(experiment)}, names, lambda: experiment)


def playing_settings(console: Console) -> Inputs:
    """Without the calibration's errors, which change nothing that is played."""
    return {key: value for key, value in console.to_dict().items() if key != "calibration_errors"}


def inputs_of(queue: RunQueue, quick: bool) -> Inputs:
    """For one step of a calibration."""
    return {
        "molecule": queue.molecule.to_dict(),
        "console": playing_settings(queue.console),
        "options": {
            "recycle_s": queue.recycle_s,
            "scans": queue.scans,
            "thorough": not quick or None,
        },
        "runs": [run.settings() | {"duration_s": run.schedule.duration} for run in queue.all_runs],
    }


def differences(ours: Inputs, theirs: Inputs) -> list[str]:
    """The keys whose values are not the same."""
    keys = dict.fromkeys([*ours, *theirs])
    return [key for key in keys if not _is_close(ours.get(key), theirs.get(key), _TOLERANCE)]


def _is_close(ours: Any, theirs: Any, tolerance: float) -> bool:
    if isinstance(ours, Mapping) and isinstance(theirs, Mapping):
        return all(
            _is_close(ours.get(key), theirs.get(key), _TOLERANCE_HZ if "_hz" in key else tolerance)
            for key in {*ours, *theirs}
        )
    if isinstance(ours, list | tuple) and isinstance(theirs, list | tuple):
        return len(ours) == len(theirs) and all(
            _is_close(*pair, tolerance) for pair in zip(ours, theirs, strict=True)
        )
    if isinstance(ours, float | int) and isinstance(theirs, float | int):
        return math.isclose(ours, theirs, rel_tol=_RELATIVE_TOLERANCE, abs_tol=tolerance)
    return bool(ours == theirs)


def digest_of(queue: RunQueue, experiment: Experiment | None = None) -> str:
    """Of all that is played, bit for bit. Old folders hold it, so it must never change."""
    facts: list[Any] = [queue.molecule.to_dict(), playing_settings(queue.console)]
    facts += [queue.recycle_s, queue.scans, *_facts_of(queue.all_runs, experiment)]
    return hashed(facts)


def experiment_digest(experiment: Experiment) -> str:
    """The same without the console."""
    settings = [experiment.molecule.to_dict(), float(experiment.recycle_s), experiment.scans]
    return hashed([*settings, *_facts_of(experiment.runs, experiment)])


def hashed(facts: Any) -> str:
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()


def _facts_of(runs: Sequence[Run], experiment: Experiment | None) -> list[Any]:
    facts: list[Any] = [dict(runs[0].schedule.carriers_hz)]
    for run in runs:
        settings = {key: value for key, value in run.settings().items() if key != "delay_s"}
        facts.append((settings, fingerprint(run.schedule).hex()))
    if experiment is not None:
        facts += [replace(point, name="").to_dict() for point in experiment.circuits]
        facts += [experiment.quantities.to_dict(), experiment.preparation]
        facts += [experiment.mitigation.to_dict()] if experiment.mitigation else []
    return facts
