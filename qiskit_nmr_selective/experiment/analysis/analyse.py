"""From an experiment's signals to its outcome. The answer owes nothing to the circuit."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...basics.arrays import Reals
from ...basics.blas import one_blas_thread
from ...simulation import Signal
from ..runs import CIRCUIT, REFERENCE, Qubits, Run, named, z_strings
from .acquisition import acquisition_faults, at_reference_gain, short_recycling
from .answer import Answer, ideal_expectations
from .checks import Checks
from .estimate import Estimate
from .field import poor_shim, reference_faults, run_faults
from .noise import has_noise
from .outcome import Outcome
from .references import References
from .signals import matched_signals

PHASE_ERROR_DEG = 1.5  # of one run; on a benchtop the phases of a series span about 3 degrees

_MOST_UNSETTLED = 0.15  # the standard deviation of a product that the lines leave open
_EMPTY_RUN_STRICTNESS = 4  # how much better than usual the runs must then agree
_LEAST_SURVIVAL = 2 / 3  # of the signal
_MOST_EXCESS = 0.03  # of the signal, over what it can be


@one_blas_thread()
def analyse(
    runs: Sequence[Run],
    signals: Sequence[Signal],
    qubits: Qubits,
    planned_yield: float,
    tomography: bool,
    *,
    line_width_hz: float,
    recycle_s: float,
    phase_error_deg: float,
) -> Outcome:
    """The keywords are the experiment's planned settings, and the error of one run's phase."""
    data = list(zip(runs, matched_signals(runs, signals), strict=True))
    faults = acquisition_faults(data)
    cautions = short_recycling(data, qubits.initial_spins, recycle_s)
    data = list(zip(runs, at_reference_gain(data), strict=True))
    try:
        references = References(runs, [signal for _, signal in data])
    except ValueError as error:
        raise _refusal(str(error), faults + cautions) from None
    known = [(run, signal) for run, signal in data if run.role not in (REFERENCE, CIRCUIT)]
    phase_error_rad = math.radians(phase_error_deg)
    checks = Checks(references, known, qubits.initial_spins, planned_yield, phase_error_rad)
    if checks.refusals:
        faults += run_faults(references, checks.readings)
        raise _refusal(checks.refusals[0], faults + cautions)

    strings = z_strings(qubits.measured)
    wanted = np.arange(1, 4 ** len(qubits)) if tomography else strings[1:]
    circuit_data = [(run, signal) for run, signal in data if run.role == CIRCUIT]
    estimate = Estimate(references, checks, circuit_data, qubits, wanted)
    answer = Answer(estimate, strings, wanted, ideal_expectations(circuit_data[0][0], qubits))

    faults += [*run_faults(references, checks.readings + estimate.readings), *checks.cautions()]
    cautions += reference_faults(references)
    cautions += _lost_signals(estimate, answer, circuit_data)
    # Runs that are known to be spoilt disagree with the others, which needs no other explanation.
    faults = faults or list(_disagreements(estimate, answer))
    cautions += _doubts(estimate, poor_shim(references, line_width_hz), answer.signal_share)

    def by_key(values: Reals) -> dict[str, float]:
        return dict(sorted(zip(qubits.keys, values.tolist(), strict=True)))

    fits, residual = estimate.fits()
    fits |= checks.fits | references.fits()
    return Outcome(
        probabilities=by_key(answer.probabilities),
        standard_errors=by_key(answer.errors),
        state=answer.state,
        raw_probabilities=by_key(answer.raw_probabilities),
        raw_state=answer.raw_state,
        signal_share=answer.signal_share,
        warnings=(*faults, *cautions),
        residual=residual,
        pure_yield=checks.pure_yield,
        fits=tuple(fits[run.name] for run in runs),
    )


def _refusal(message: str, causes: Sequence[str]) -> ValueError:
    """With the warnings that would have been given, since they may say why."""
    return ValueError("\n".join([message, *(f"Also, {cause}" for cause in causes)]))


def _disagreements(estimate: Estimate, answer: Answer) -> Iterator[str]:
    check = "Check that each run has its own data, at one gain, unmirrored and with no line lost."
    if runs := estimate.contradicting():
        yield f"no one state explains {named(*runs)} with the other runs. {check}"
    elif runs := estimate.unphysical(answer.nearest):
        yield f"the signals of {named(*runs)} fit no physical state. {check}"
    elif answer.excess > _MOST_EXCESS:
        yield (
            f"the signals of {named(*(run for run, _ in estimate.readings))} are too large for "
            "the references. The projection onto a valid state can hide that: see the raw "
            "estimate. Check that they have the references' gain, scans and recycle delay."
        )


def _lost_signals(
    estimate: Estimate, answer: Answer, data: Sequence[tuple[Run, Signal]]
) -> Iterator[str]:
    """Some states do leave a run empty. But a lost signal either contradicts the others or blurs
    the answer, so a sharp answer without contradictions shows that its empty runs are right.
    """
    runs = [run for run, reading in estimate.readings if reading.is_empty]
    if (
        runs
        and any(has_noise(signal.fid) for _, signal in data)
        and (
            not answer.is_sharp
            or estimate.contradicting(_EMPTY_RUN_STRICTNESS)
            or estimate.unphysical(answer.nearest, _EMPTY_RUN_STRICTNESS)
        )
    ):
        yield (
            f"there is only noise in {named(*runs)}. Some states give no signal there, but check "
            "that the pulses were played, and that the lines were not lost with the lock."
        )


def _doubts(estimate: Estimate, shim: str | None, share: float | None) -> Iterator[str]:
    plan = "make the experiment for the true line_width_hz"
    if estimate.unsettled.max() > _MOST_UNSETTLED:
        cause = f"{shim}, and " if shim else ""
        yield (
            f"{cause}the lines overlap too much, or are too weak, to settle the answer: see its "
            f"standard errors. Shim, take more scans, or {plan}."
        )
    elif shim:
        yield f"{shim}. Shim, or {plan}."
    if share is not None and share < _LEAST_SURVIVAL:
        yield (
            f"only {share:.0%} of the signal survived the circuit. Relaxation or pulse errors have "
            "moved the answer towards the evenly mixed state, and the standard errors do not "
            "count that."
        )
