"""Keeps a self-contained gate nearly as short as the usual schedule of its circuit.

Closing flips can be long, where the lines lie close. A waveform needs no more time for its z
rotations than it has anyway. So if the gate is too long, the usual schedule is polished instead.
"""

from dataclasses import replace

from ..basics.limits import MAX_OPTIMAL_SPINS
from ..circuit.blocks import cut_into_pieces, effect_of
from ..optimal.polish.samples import SampledSchedule
from ..pulses.paper.gaussian import PAPER_CORRECTIONS
from ..schedule.spectrometer import floor_ticks
from .comparison import control_error
from .compilation import Compilation
from .dispatch import Dispatcher
from .improving import polished
from .interface import Compiled

_LENGTH_FACTOR, _LENGTH_MARGIN_S = 1.25, 1e-3  # on the usual length
# For that length, the error may grow by this factor, or up to this size or the usual schedule's.
_ERROR_FACTOR, _HARMLESS_ERROR = 2, 5e-4


def kept_short(gate: Compiled, own: Compilation, usual: Compilation) -> Compiled:
    """`gate` is the result of `own`, and `usual` is the same circuit without the restriction."""
    compiler, (request,), schedule = own.compiler, own.requests, gate.schedule
    frame, settings = compiler.frame, compiler.settings
    if schedule.duration <= _LENGTH_MARGIN_S or not _may_be_one_waveform(own, usual):
        return gate
    ((seed, _),) = Dispatcher(compiler).start(usual.requests).result()
    longest_s = _LENGTH_FACTOR * seed.duration + _LENGTH_MARGIN_S
    if schedule.duration <= longest_s:
        return gate
    samples = SampledSchedule.of(seed, frame, compiler.tick_s)
    samples = samples.resized(floor_ticks(longest_s, compiler.tick_s))
    effect = effect_of(request.operations, frame, request.global_phase)
    short = polished(samples.with_silences(settings.spectrometer, 0.0), effect, settings)
    most = max(_HARMLESS_ERROR, _ERROR_FACTOR * control_error(schedule), control_error(seed))
    if control_error(short) > most:
        return gate
    return Compiled(replace(short, warm_started=seed.warm_started))


def _may_be_one_waveform(own: Compilation, usual: Compilation) -> bool:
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
