"""Tells how far relaxation and pulse errors have moved the values that are reported.

The standard errors do not count that bias. It is judged from the data, against the same pulses in
an ideal sample, so it needs no T1 or T2 and includes causes that no model knows.

Decay in a delay is what the user wants to see. If delays fill the share f of the time, and a
product has kept the share c of its ideal value, they are taken to have left c^f of it.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from ...basics.arrays import Mask, Reals
from ..runs import Run
from .answer import LEAST_SURVIVAL, Answer

BIAS_OPENING = "the answer is biased"
_MOST_BIAS = 0.05  # of a value, or of its range if that is less than 1
_FALSE_ALARMS = 1e-3  # the share of answers whose standard errors alone would reach the limit


def bias_warning(answer: Answer, runs: Sequence[Run], has_other_cause: bool) -> str | None:
    """`runs` are those of the circuit. Without another cause, the usual ones are named."""
    time_s = np.mean([run.parts.circuit.duration + run.parts.readout.duration for run in runs])
    in_delays = min(1.0, runs[0].delay_s / time_s) if runs[0].delay_s else 0.0
    findings = _worst_value(answer, _bias_outside_delays(answer, in_delays))
    share = answer.signal_share
    if share is not None and share ** (1 - in_delays) < LEAST_SURVIVAL:
        findings.append(f"only {share:.0%} of the signal survived the circuit")
    if not findings:
        return None
    cause = (
        " The usual causes are decay by relaxation, and pulse errors. Undo them with "
        "mitigate=True, or shorten the circuit."
    )
    return (
        f"{BIAS_OPENING}{', beyond the decay in its delays' * bool(in_delays)}: "
        f"{', and '.join(findings)}. The standard errors do not count that."
        + cause
        * (not has_other_cause)
    )


def unexplained_bias(answer: Answer) -> str | None:
    """For a mitigated answer, of which no decay is wanted."""
    if not (findings := _worst_value(answer, answer.reported - answer.ideal)):
        return None
    return (
        f"{BIAS_OPENING} even after mitigation: {findings[0]}. Either the sample did something "
        "other than the circuit, or the calibration is out of date."
    )


def _bias_outside_delays(answer: Answer, in_delays: float) -> Reals:
    """(product,)"""
    found, ideal = answer.reported, answer.ideal
    if not in_delays:
        return np.asarray(found - ideal)
    kept = np.divide(found, ideal, out=np.ones_like(found), where=ideal != 0).clip(0, 1)
    shrinking = ideal * (kept - kept**in_delays)
    return np.asarray(shrinking + (1 - in_delays) * (found - kept * ideal))


def _worst_value(answer: Answer, bias: Reals) -> list[str]:
    """The one whose bias is largest, if any is both large and certain."""
    titles, sums, ranges = answer.values
    biases, errors = sums @ bias, answer.errors(sums)
    is_biased = _is_certain(biases, errors, len(sums)) & (abs(biases) > _MOST_BIAS * ranges)
    if is_biased.any():
        k = int(np.argmax(abs(biases) * is_biased))
        return [
            f"{titles[k]} is {abs(biases[k]):.3f} {'lower' if biases[k] < 0 else 'higher'} than in "
            f"an ideal sample, with a standard error of {errors[k]:.2g}"
        ]
    # Probabilities that are each a little off can still add up to a wrong answer.
    if count := len(answer.fields["probabilities"]):
        too_high = sums[:count][biases[:count] > 0].sum(0, keepdims=True)
        moved = too_high @ bias
        if moved[0] > _MOST_BIAS and _is_certain(moved, answer.errors(too_high), 2.0**count)[0]:
            return [f"{moved[0]:.3f} of the probability lies elsewhere than in an ideal sample"]
    return []


def _is_certain(biases: Reals, errors: Reals, candidates: float) -> Mask:
    """The more values there are to choose from, the more standard errors the worst one needs."""
    return np.asarray(abs(biases) > -scipy.special.ndtri(_FALSE_ALARMS / 2 / candidates) * errors)
