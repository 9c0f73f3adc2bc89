"""Keeps a self-contained gate nearly as short as the usual schedule of its circuit.

Closing flips can be long, where the lines lie close. A waveform needs no more time for its z
rotations than it has anyway. So if the gate is too long, or poor, a waveform takes its place.
"""

from collections.abc import Iterator
from dataclasses import replace

from ..basics.limits import MAX_OPTIMAL_SPINS, MAX_SEARCHED_SPINS
from ..circuit.blocks import cut_into_pieces, effect_of
from ..optimal.polish.descent import usual_steps
from ..optimal.polish.samples import SampledSchedule
from ..pulses.paper.gaussian import PAPER_CORRECTIONS
from ..schedule import Schedule
from ..schedule.spectrometer import floor_ticks
from .choice import make_compiler
from .comparison import control_error, fidelity_in_sample
from .compilation import Compilation
from .dispatch import Dispatcher
from .improving import polished
from .interface import POOR_FIDELITY, Compiled, shared_compiler

_LENGTH_FACTOR, _LENGTH_MARGIN_S = 1.25, 1e-3  # on the usual length
# For that length, the error may grow by this factor, or up to this size.
_ERROR_FACTOR, _HARMLESS_ERROR = 2, 2e-3
# The seed is far from its goal, so these halve the error that the usual number of steps leaves.
_MOST_STEPS = 4000


def kept_short(gate: Compiled, own: Compilation, usual: Compilation) -> Compiled:
    """`gate` is the result of `own`, and `usual` is the same circuit without the restriction."""
    schedule = gate.schedule
    is_poor = control_error(schedule) > 1 - POOR_FIDELITY
    if not (is_poor or schedule.duration > _LENGTH_MARGIN_S) or not _may_be_waveform(own, usual):
        return gate
    ((seed, _),) = Dispatcher(usual.compiler).start(usual.requests).result()
    longest_s = _LENGTH_FACTOR * seed.duration + _LENGTH_MARGIN_S
    is_long = schedule.duration > longest_s
    if not (is_long or (is_poor and own.compiler.settings.correction != "optimal")):
        return gate
    most_error = max(_HARMLESS_ERROR, _ERROR_FACTOR * control_error(schedule))
    start = (seed, longest_s) if is_long else (schedule, schedule.duration)
    for waveform in _waveforms(own, *start):
        is_shorter = is_long and waveform.duration < schedule.duration
        is_better = fidelity_in_sample(waveform) > fidelity_in_sample(schedule)
        if is_better or (is_shorter and control_error(waveform) <= most_error):
            return Compiled(waveform)
    return gate


def _waveforms(own: Compilation, seed: Schedule, longest_s: float) -> Iterator[Schedule]:
    """In the order of preference, so those that are short enough come first.

    On a few spins, a search of its own does far better than the polish of plain pulses.
    """
    compiler, (request,), settings = own.compiler, own.requests, own.compiler.settings
    searched = []
    if settings.correction != "optimal" and compiler.frame.num_spins <= MAX_SEARCHED_SPINS:
        searching = shared_compiler(make_compiler, replace(settings, correction="optimal"))
        searched = [each.schedule for each in Dispatcher(searching).start([request]).result()]
    yield from (each for each in searched if each.duration <= longest_s)
    samples = SampledSchedule.of(seed, compiler.frame, compiler.tick_s)
    samples = samples.resized(floor_ticks(longest_s, compiler.tick_s))
    effect = effect_of(request.operations, compiler.frame, request.global_phase)
    samples = samples.with_silences(settings.spectrometer, 0.0)
    steps = settings.polish_steps or usual_steps([samples], settings.inhomogeneity, _MOST_STEPS)
    short = polished(samples, effect, replace(settings, polish_steps=steps))
    yield replace(short, warm_started=seed.warm_started)
    yield from (each for each in searched if each.duration > longest_s)


def _may_be_waveform(own: Compilation, usual: Compilation) -> bool:
    """Not if the user has chosen its pulses or delays, or if swaps account for its length."""
    settings, (request,) = own.compiler.settings, own.requests
    spins = settings.molecule.num_spins
    return (
        spins <= MAX_OPTIMAL_SPINS
        and usual.final_layout == own.final_layout
        and not (request.as_written or any(settings.shapes))
        and settings.correction not in PAPER_CORRECTIONS
        and [piece.kind for piece in cut_into_pieces(request.operations, spins)] == ["block"]
    )
