"""Adapts an experiment to a console, by changes that do not affect its answer."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from ..basics import files
from ..experiment import Experiment, Run
from ..experiment.design.crushers import crushers_for_probe
from ..experiment.recycling import LEAST_WAIT_IN_T1, usual_recycle_s
from ..experiment.runs import named
from ..molecule import Molecule
from ..numerics.frame import RotatingFrame
from ..schedule import Delay, Gradient
from .carriers import experiment_at_carriers
from .console import Console
from .vendor import VENDORS


def as_played(
    experiment: Experiment, console: Console, can_pause: bool = False
) -> tuple[Experiment, list[str]]:
    """The experiment as this console will play it, and what the user must know of the changes.

    A device `can_pause` between runs, so its recycle delay has no limit.
    """
    experiment = experiment_at_carriers(experiment, console)
    sampled = as_sampled(experiment.runs, console)
    runs, cautions = tuple(_with_longer_crushers(run, console) for run in sampled), []
    if changed := [new for new, old in zip(runs, sampled, strict=True) if new is not old]:
        length_s = max(run.schedule.gradients[0].duration_s for run in changed)
        cautions.append(
            f"the gradients were above max_gradient_t_per_m={console.max_gradient_t_per_m:.10g}, "
            f"so they now last {1e3 * length_s:.3g} ms, with the same areas. Analyse the data with "
            "the exported experiment.json, which holds what is played."
        )
    vendor, recycle_s = VENDORS[console.format], experiment.recycle_s
    if not can_pause and recycle_s > vendor.longest_recycle_s:
        recycle_s = vendor.longest_recycle_s
        t1_s = max(spin.t1_s or 0 for spin in experiment.molecule.spins)
        if recycle_s < LEAST_WAIT_IN_T1 * t1_s:
            cautions.append(
                f"{vendor.name} waits at most {recycle_s:g} s before a run, which is only "
                f"{recycle_s / t1_s:.1f} times the longest T1, so the spins will not be back at "
                f"equilibrium. Pause for {experiment.recycle_s:g} s between runs, since the device "
                "may count its own wait from the previous run."
            )
    return replace(experiment, runs=runs, recycle_s=recycle_s), cautions


def as_sampled(runs: Sequence[Run], console: Console) -> tuple[Run, ...]:
    """At a rate and a number of points that the console has."""
    sampled = []
    for run in runs:
        with files.naming(named(run)):
            sampled.append(VENDORS[console.format].at_own_rate(run))
    return tuple(sampled)


def device_recycle_s(molecule: Molecule, console: Console) -> float:
    """The default recycle delay of a device, which pauses only where it has to."""
    return usual_recycle_s(molecule, VENDORS[console.format].longest_recycle_s)


def _with_longer_crushers(run: Run, console: Console) -> Run:
    """The run with the crusher gradients that a backend would have planned for this probe.

    A crusher leaves only populations, so no later phase depends on its length. Crushers all have
    one length, and each has a recovery delay. Other gradients stay, and `pack` refuses them.
    """
    events, preparation = list(run.schedule.events), run.parts.preparation
    gradients = preparation.gradients
    places = [
        index
        for index, (event, following) in enumerate(pairwise(preparation.events))
        if isinstance(event, Gradient) and event.t_per_m > 0 and isinstance(following, Delay)
    ]
    planned = len(places) == len(gradients) and len({g.duration_s for g in gradients}) == 1
    if not planned or max(g.t_per_m for g in gradients) <= console.max_gradient_t_per_m:
        return run
    frame = RotatingFrame(run.schedule.molecule)
    crushers = crushers_for_probe(gradients, frame, console.clock_s, console.max_gradient_t_per_m)
    for index, crusher in zip(places, crushers, strict=True):
        events[index : index + 2] = crusher
    return replace(run, schedule=replace(run.schedule, events=tuple(events)))
