"""The pulses that show a channel's RF profile and its amplifier's curves, and what they give.

A long hard pulse leaves each part of the sample at its own angle. A quarter turn about the other
axis then brings z into the plane, so the signal is the profile's Fourier transform at that angle.

For the amplifier, a weak pulse turns the spins by a quarter turn, and a hard pulse turns them back
(a rotary echo). That cancels the profile. What is left in the plane is the error of the gain along
one axis, and that of the phase along the other. Both add up over a train of such echoes.

Each line is modelled as a lone spin, as in `nutation`.
"""

import cmath
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..basics.arrays import Amplitudes, Reals
from ..experiment import Run
from ..numerics import su2
from ..schedule import Pulse
from .multiplets import MultipletReader

# The pulses move onto the nearest multiplet, if that is farther off than this share of their field.
_HARMLESS_OFFSET = 0.01
_FIELD_OVER_SPAN = 4  # the outer lines then turn 3 % faster than the middle
# In each echo, a line's offset over each pulse's field tilts it. Beyond this sum, that would
# average away the errors that are to add up.
_MOST_TILT_RAD, _FEWEST_CYCLES = 0.8, 2


class Burst(NamedTuple):
    """So many samples of one `setting`, x + iy as a share of the hard pulse."""

    setting: complex
    samples: int


class Probe(NamedTuple):
    """Bursts in a row, at `offset_hz` from the carrier."""

    name: str
    dwell_s: float
    bursts: tuple[Burst, ...]
    offset_hz: float = 0.0

    @property
    def duration_s(self) -> float:
        return self.dwell_s * sum(burst.samples for burst in self.bursts)

    def transverse(self, fields_hz: Reals, lines_hz: Reals) -> Amplitudes:
        """(field, line): Mx + i My after it, for each field that the hard pulse may have."""
        felt_hz = fields_hz[:, None] * np.sinc(self.offset_hz * self.dwell_s)
        a, b = np.ones((1, 1), complex), np.zeros((1, 1), complex)
        for setting, samples in self.bursts:
            turn = su2.steps(setting * felt_hz, lines_hz - self.offset_hz, samples * self.dwell_s)
            a, b = su2.after(*turn, a, b)
        return 2 * a.conj() * b * cmath.exp(2j * math.pi * self.offset_hz * self.duration_s)


def probe_of(run: Run, sense: int) -> Probe:
    """Of one of the `nutation_runs`, on a channel whose phases turned out to have that sense."""
    (pulse,) = run.schedule.pulses
    axis = cmath.exp(1j * sense * cmath.phase(pulse.channels[run.observe][0]))
    return Probe(run.name, pulse.dwell_s, (Burst(axis, pulse.num_samples),))


class ProbePlanner:
    """For one channel, whose hard pulse gives `full_hz`. The runs are acquired as `thermal` was.

    Attributes:
        weakest: The least amplitude that turns all the lines of a multiplet nearly alike.
    """

    def __init__(self, thermal: Run, reader: MultipletReader, full_hz: float) -> None:
        self._thermal, self._full_hz = thermal, full_hz
        self._dwell_s = thermal.schedule.pulses[0].dwell_s
        centres_hz, nearest = reader.means @ reader.lines_hz, reader.nearest
        self._nearest_hz = round(float(centres_hz[nearest]), -1)
        away_hz = reader.lines_hz - centres_hz[nearest]
        self._span_hz = round(math.sqrt(reader.means[nearest] @ away_hz**2))
        self.weakest = round(_FIELD_OVER_SPAN * self._span_hz / full_hz, 2)

    def fan(self, quarters: int) -> Probe:
        """For the profile."""
        bursts = Burst(1j, self._samples(quarters)), Burst(1, self._samples(1))
        return self._probe(f"{90 * quarters} degrees and 90 more", bursts)

    def rotary_echoes(self, amplitude: float, most_cycles: int, expected: complex) -> Probe:
        """For the amplifier, whose output over its setting is `expected` near that amplitude.

        The amplitude moves a little, so that the weak pulse has a whole number of samples.
        """
        back, gain = self._samples(1), abs(expected)
        samples = max(round(back / (amplitude * gain)), math.floor(back / gain) + 1)
        amplitude = back / (samples * gain)
        weak = Burst(cmath.rect(amplitude, math.pi / 2 - cmath.phase(expected)), samples)
        tilt_rad = self._span_hz / self._full_hz * (1 + 1 / amplitude)
        cycles = min(most_cycles, max(_FEWEST_CYCLES, int(_MOST_TILT_RAD / max(tilt_rad, 1e-9))))
        words = f"{cycles} rotary echoes at {amplitude:.0%}"
        return self._probe(words, (weak, Burst(-1j, back)) * cycles)

    def run(self, probe: Probe) -> Run:
        settings, counts = zip(*probe.bursts, strict=True)
        middles_s = probe.dwell_s * (np.arange(sum(counts)) + 0.5)
        wave = np.repeat(settings, counts) * np.exp(2j * np.pi * probe.offset_hz * middles_s)
        pulse = Pulse(probe.dwell_s, {self._thermal.observe: self._full_hz * wave})
        schedule = self._thermal.schedule
        schedule = replace(schedule, events=(pulse, *schedule.events[1:]))
        return replace(self._thermal, name=probe.name, schedule=schedule)

    def _samples(self, quarters: int) -> int:
        return round(quarters / (4 * self._full_hz * self._dwell_s))

    def _probe(self, words: str, bursts: tuple[Burst, ...]) -> Probe:
        is_far = abs(self._nearest_hz) > _HARMLESS_OFFSET * self._full_hz * abs(bursts[0].setting)
        name = f"{self._thermal.observe} after {words}"
        return Probe(name, self._dwell_s, bursts, self._nearest_hz * is_far)
