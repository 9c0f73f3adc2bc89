"""Finds the experiment with which a folder goes on.

An old folder records only its pulses, and not the call. The call is then compiled, and since its
pulses may come out differently, the two are compared by what they do.
"""

from collections.abc import Callable

import numpy as np

from ..basics.warning import warn
from ..experiment import Experiment, Run
from ..experiment.analysis.ideal import Start, ideal_expectations
from ..experiment.runs import CIRCUIT, THERMAL
from ..export.console import Console
from ..export.run_queue import queue_of
from ..molecule.system import spin_system
from .orders import Inputs, differences, digest_of
from .store import Holdings

# Two states may differ by this many times the infidelities that their pulses are estimated to have.
_ERROR_FACTOR, _LEAST_ERROR = 6, 1e-5
# Searches that start from other rounding end at lengths that differ by up to about so much.
_LENGTH_SHARE, _LENGTH_LEEWAY_S = 0.3, 2e-4


def kept_or_compiled(
    holdings: Holdings, console: Console, compiled: Callable[[], Experiment]
) -> Experiment:
    """The folder's own experiment if it is of this call, and otherwise the call's."""
    if holdings.is_surely_another_s:
        raise holdings.refusal()
    if holdings.is_same_call:
        return holdings.experiment() or compiled()
    new = compiled()
    if holdings.is_free or "inputs" in holdings.record or not (kept := holdings.experiment()):
        return new
    old_digest, new_digest = (digest_of(queue_of(each, console), each) for each in (kept, new))
    if old_digest == new_digest or not holdings.has_played(old_digest):
        return new
    options = holdings.inputs.get("options", {})
    whole_state = options.get("whole_unitary", True) and not options.get("z_readout")
    if not _are_alike(kept, new, whole_state):
        return new
    caution = (
        f"{holdings.folder} does not record the call that made it. Its pulses are not those of "
        "this call, but they do the same in about the same time, so its experiment goes on. If "
        "that was another one, choose another folder."
    )
    warn(caution)
    return kept


def _are_alike(kept: Experiment, new: Experiment, whole_state: bool) -> bool:
    """Whether the circuits take about as long, and leave the same states in an ideal sample.

    Without `whole_state`, the pulses are right only for what is read, so only that is compared.
    """
    if differences(_settings(kept), _settings(new)):
        return False
    old_runs, new_runs = _first_runs(kept), _first_runs(new)
    lengths_s = [run.parts.circuit.duration for run in old_runs]
    for point, old, run in zip(new.circuits, old_runs, new_runs, strict=True):
        old_s, new_s = old.parts.circuit.duration, run.parts.circuit.duration
        leeway_s = _LENGTH_SHARE * abs(new_s - run.delay_s) + _LENGTH_LEEWAY_S
        # The lists of old folders may be padded to one length, which then tells nothing.
        is_padded = not run.delay_s and lengths_s.count(old_s) > 1
        if abs(old_s - new_s) > leeway_s and not is_padded:
            return False
        start = Start(point, run.parts.circuit, new.preparation == THERMAL)
        compared = slice(1, None) if whole_state else new.quantities.products(point.qubits)
        ours, theirs = (ideal_expectations(each, start)[compared] for each in (run, old))
        budgets = filter(None, (each.schedule.error_budget for each in (run, old)))
        error = _LEAST_ERROR + sum(1 - budget.fidelity for budget in budgets)
        if np.sum((ours - theirs) ** 2) > _ERROR_FACTOR * error * 2 ** len(point.qubits):
            return False
    return True


def _settings(experiment: Experiment) -> Inputs:
    names = "preparation", "line_width_hz", "recycle_s", "scans", "cycle_steps"
    return {name: getattr(experiment, name) for name in names} | {
        "is_mitigated": bool(experiment.mitigation),
        "molecule": spin_system(experiment.molecule),
        "quantities": experiment.quantities.to_dict(),
        "circuits": [(p.qubits.to_dict(), dict(p.parameters)) for p in experiment.circuits],
    }


def _first_runs(experiment: Experiment) -> list[Run]:
    """Of each circuit."""
    first = {run.circuit: run for run in reversed(experiment.runs) if run.role == CIRCUIT}
    return [first[index] for index in range(len(first))]
