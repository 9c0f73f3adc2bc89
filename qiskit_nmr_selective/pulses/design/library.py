"""Keeps the pulses that have been designed, and decides which channels are decoupled.

A design depends on its request alone, never on what was asked before, so a kept pulse is the
pulse that would have been made.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, cached_property, lru_cache

import numpy as np

from ...basics.arrays import Mask
from ...numerics.ensemble import Inhomogeneity
from ...schedule import Pulse
from ...store.keys import key_of
from . import lengths
from .decoupling import Decoupler
from .design_setup import DesignSetup
from .designer import PulseDesigner
from .pulse_model import ModelledPulse
from .request import PulseRequest

_USUAL_RF_SPREAD = 0.03  # of an ordinary probe
_KEPT_PULSES = 2048  # more saves designing in a sweep of angles, and takes more memory
# Decoupling is tried once a flip lasts this many periods of a coupling to another isotope. It also
# saves echoes, so it is kept even if the pulse itself costs this many times more.
_DECOUPLING_CYCLES = 0.08
_DECOUPLING_ALLOWANCE = 2
# A flip that lasts this many periods of the strongest coupling is designed only if it is needed.
_IMPRACTICAL_CYCLES = 10


class PulseLibrary:
    def __init__(self, setup: DesignSetup, decoupling_from: PulseLibrary | None = None) -> None:
        """`decoupling_from` gives the broadband flips of other isotopes, if not this library."""
        self._broadband = decoupling_from or self
        self.setup, self._frame = setup, setup.frame
        self.pulse = lru_cache(_KEPT_PULSES)(self._stored_or_designed)
        self._designer = cache(self._choose_designer)
        self._undecoupled = PulseDesigner(setup)
        self._first_lengths_s = lengths.flip_lengths_s(setup, self._frame.equivalent_groups)
        strongest_hz = abs(self._frame.j_hz).max(initial=0)
        self.practical_groups = self._first_lengths_s * strongest_hz < _IMPRACTICAL_CYCLES

    @cached_property
    def plain(self) -> PulseLibrary:
        """For written rotations, which are meant to show what the field and the offsets do."""
        exact = replace(self.setup, inhomogeneity=Inhomogeneity(), plain=True)
        return PulseLibrary(exact, decoupling_from=self)

    @cached_property
    def robust(self) -> PulseLibrary:
        """This one, if it withstands an RF spread, or else one that does."""
        if self.setup.inhomogeneity.rf_spread:
            return self
        return PulseLibrary(self.setup.with_rf_spread(_USUAL_RF_SPREAD))

    def flip(self, spins: tuple[int, ...]) -> ModelledPulse:
        return self.pulse(PulseRequest.of(dict.fromkeys(spins, math.pi)))

    def about_axes(
        self, nominal: ModelledPulse, phases: Mapping[int, float], locked: bool = False
    ) -> ModelledPulse:
        """`nominal` with these phases. It is not kept, since phases seldom repeat."""
        return self._designer_for(list(phases)).rephase(nominal, phases, locked)

    def decoupled_from_s(self, spins: list[int]) -> float:
        """The length from which a selective pulse on these spins decouples the other isotopes."""
        decoupler = self._designer_for(spins).decoupler
        return decoupler.shortest_s if decoupler else math.inf

    def _stored_or_designed(self, request: PulseRequest) -> ModelledPulse:
        store, key = (
            self.setup.store,
            key_of("pulse", self.setup.key, self._broadband.setup.key, request),
        )
        if (pulse := store.read(key, (ModelledPulse, Pulse))) is None:
            store.write(key, pulse := self._design(request))
        return pulse

    def _design(self, request: PulseRequest) -> ModelledPulse:
        length_s = lengths.shortest_s(self.setup, request)
        if not lengths.is_selective(self.setup, request):
            return self._undecoupled.design(request, length_s, thorough=True)
        one_group = len(set(self._frame.group_of[request.spins])) == 1
        return self._designer_for(request.spins).design(request, length_s, thorough=one_group)

    def _designer_for(self, spins: list[int]) -> PulseDesigner:
        isotopes = {self._frame.isotopes[k] for k in spins}
        return self._designer(isotopes.pop()) if len(isotopes) == 1 else self._undecoupled

    def _choose_designer(self, isotope: str) -> PulseDesigner:
        """With or without decoupling, whichever makes the better flip of a typical group."""
        frame = self._frame
        own = np.array(frame.isotopes) == isotope
        j_hz = abs(frame.j_matrix_hz[own][:, ~own]).max(initial=0)
        groups = np.flatnonzero(frame.equivalent_groups[:, own].any(1) & self.practical_groups)
        if not frame.shares_channel[own].any() or not len(groups):
            return self._undecoupled
        group = groups[np.argsort(self._first_lengths_s[groups])[len(groups) // 2]]
        length_s = self._first_lengths_s[group]
        if length_s * j_hz < _DECOUPLING_CYCLES:
            return self._undecoupled
        decoupler = Decoupler(self.setup, self._broadband.pulse(_flipping(~own)), j_hz)
        if length_s < decoupler.shortest_s:
            return self._undecoupled
        decoupled = PulseDesigner(self.setup, decoupler)
        probe = _flipping(frame.equivalent_groups[group])
        costs = [
            d.cost(d.design(probe, length_s, thorough=False))
            for d in (decoupled, self._undecoupled)
        ]
        return decoupled if costs[0] < _DECOUPLING_ALLOWANCE * costs[1] else self._undecoupled


def _flipping(spins: Mask) -> PulseRequest:
    return PulseRequest.of(dict.fromkeys(np.flatnonzero(spins).tolist(), math.pi))
