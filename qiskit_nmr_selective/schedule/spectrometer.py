"""What the console can play."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

from ..basics import checks
from ..molecule.equivalence import LINE_WIDTH_HZ
from ..numerics.frame import RotatingFrame

SPINQ_CHANNELS = ("1H", "31P")
_ROUNDING_TICKS = 1e-6

# A shorter tick is more exact, and makes more samples.
_LONGEST_TICK_S = 10e-6
_TICKS_PER_SPAN_CYCLE = 4  # twice what Nyquist's limit asks for
_COUPLING_CYCLES_PER_TICK = 0.001  # rounding a delay then costs under 1e-6 of fidelity

Positive = Annotated[float, checks.positive]
NonNegative = Annotated[float, checks.non_negative]
Count = Annotated[int, partial(checks.whole, least=1)]


def annotated_checks(record: type) -> dict[str, Callable[[Any, str], Any]]:
    """The check of each field whose type is `Annotated` with one."""
    kinds = record.__annotations__.items()
    return {name: kind.__metadata__[0] for name, kind in kinds if hasattr(kind, "__metadata__")}


class Limits:
    """Each limit of a `Console`, with its check and a cautious default. Files keep this order."""

    clock_s: Positive = 50e-9
    min_dwell_s: Positive = 1e-6
    gap_s: NonNegative = 20e-6
    max_points: Count = 65_500
    max_shapes: Count = 48
    dead_time_s: NonNegative = 100e-6
    ringdown_s: NonNegative = 30e-6
    max_gradient_t_per_m: Positive = 0.5
    line_width_hz: Positive = LINE_WIDTH_HZ
    memory_words: Count = 65_520  # of an Inova; OpenVnmrJ, psg/wg.c


LIMIT_CHECKS = annotated_checks(Limits)


@dataclass(frozen=True)
class Spectrometer:
    """What a compiler must know of the console."""

    max_rf_hz: float = 25e3
    min_dwell_s: float = Limits.min_dwell_s
    clock_s: float = Limits.clock_s
    gap_s: float = 0.0
    max_points: int = Limits.max_points
    max_gradient_t_per_m: float = Limits.max_gradient_t_per_m
    gradients: bool = True

    def __post_init__(self) -> None:
        checks.positive(self.max_rf_hz, "max_rf_hz")
        for name in COMPILER_LIMITS:
            LIMIT_CHECKS[name](getattr(self, name), name)

    def tick_s(self, frame: RotatingFrame) -> float:
        """The time step of which every dwell and every delay is a multiple, for these spins."""
        least_s = ceil_ticks(self.min_dwell_s, self.clock_s) * self.clock_s
        span_hz = max(map(frame.span_hz, frame.channels))
        if least_s * span_hz > 0.5:
            raise ValueError(
                f"min_dwell_s={self.min_dwell_s:.10g} with clock_s={self.clock_s:.10g} cannot "
                f"sample shifts {span_hz:.0f} Hz apart, which need steps of at most "
                f"{0.5e6 / span_hz:.3g} us. Check that shifts are in Hz."
            )
        wanted_s = 1 / max(
            1 / _LONGEST_TICK_S,
            _TICKS_PER_SPAN_CYCLE * span_hz,
            abs(frame.j_hz).max(initial=0) / _COUPLING_CYCLES_PER_TICK,
        )
        return ticks_to_s(max(1, floor_ticks(wanted_s, least_s)), least_s)


COMPILER_LIMITS = [name for name in Spectrometer.__annotations__ if name in LIMIT_CHECKS]


def ticks_to_s(ticks: int, tick_s: float) -> float:
    """Without the floating-point noise of the product, which would show in the files."""
    return float(f"{ticks * tick_s:.12g}")


def ceil_ticks(duration_s: float, tick_s: float) -> int:
    """The least number of ticks that last `duration_s`, forgiving floating-point noise."""
    return math.ceil(duration_s / tick_s - _ROUNDING_TICKS)


def floor_ticks(duration_s: float, tick_s: float) -> int:
    """The most ticks that fit into `duration_s`, forgiving floating-point noise."""
    return math.floor(duration_s / tick_s + _ROUNDING_TICKS)
