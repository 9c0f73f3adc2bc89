"""The compiler of `NMRBackend.for_lab`, which never does worse in the sample than plain pulses.

Robust pulses are longer than plain ones. On a short circuit, or a molecule that relaxes quickly,
that can lose more than it gains.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..basics.limits import MAX_OPTIMAL_SPINS
from ..numerics.ensemble import Inhomogeneity
from ..pulses.design.lengths import ShiftsTooCloseError
from ..store.shelf import Shelf
from .assessment import assessed
from .comparison import control_error, is_hopeless, plain_if_better
from .interface import Compiled, Compiler, Request, shared_compiler
from .refined import RefinedCompiler


class LabCompiler(Compiler):
    def __init__(self, robust: Compiler) -> None:
        super().__init__(robust.settings)
        self._robust, self.starts_from_neighbours = robust, robust.starts_from_neighbours
        self.memory = robust.memory
        plain = replace(
            self.settings, correction="refined", coupling="weak", inhomogeneity=Inhomogeneity()
        )
        self._simulates = self.frame.num_spins <= MAX_OPTIMAL_SPINS  # on more, estimates must do
        self._plain = RefinedCompiler(plain, estimated_for=None if self._simulates else self.setup)

    def compile(self, request: Request) -> Compiled:
        robust = self._robust.compile(request)
        # Written rotations are plain already. An experiment's analysis allows for decay.
        if request.as_written or request.averaged:
            return robust
        if self._simulates and isinstance(self._robust, RefinedCompiler):
            rival = assessed(robust.schedule, request, self.settings)
            if self.settings.inhomogeneity.profile:
                robust = robust._replace(schedule=rival)
        else:
            rival = robust.schedule
        if robust.schedule.warm_started:
            earlier = self._plain_figures(request).nearest()
            if earlier and is_hopeless(earlier, robust.schedule):
                return robust
        try:
            plain = self._plain.compile(request).schedule
        except ShiftsTooCloseError:
            return robust
        if self._simulates:
            # The RF errors alone take a third of the time, and mostly settle it.
            rf_alone = replace(self.settings.inhomogeneity, offset_spread_hz=0.0)
            at_best = assessed(plain, request, replace(self.settings, inhomogeneity=rf_alone))
            figures = 1 - control_error(at_best), plain.duration
            self._plain_figures(request).keep(figures)
            if is_hopeless(figures, rival):
                return robust
            plain = assessed(plain, request, self.settings)
        return plain_if_better(plain, rival) or robust

    def _plain_figures(self, request: Request) -> Shelf:
        """Their fidelity and length, which spare a warm start the making of hopeless pulses."""
        return self.setup.shelf(("plain", request.rough_key(self.frame)), ())

    def compile_sweep(self, requests: Sequence[Request]) -> list[Compiled]:
        """Plain pulses at some of the points would put steps into the curve."""
        return self._robust.compile_sweep(requests)

    def __reduce__(self) -> tuple[Any, ...]:
        return shared_compiler, (LabCompiler, self._robust)
