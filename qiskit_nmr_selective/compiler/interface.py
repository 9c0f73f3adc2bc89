"""What every compiler is given, and what it must do."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..basics import checks, progress
from ..basics.arrays import Reals
from ..circuit.blocks import applied
from ..circuit.operations import Barrier, Operation
from ..molecule import Molecule
from ..numerics.ensemble import Inhomogeneity
from ..numerics.frame import COUPLING_MODELS, RotatingFrame
from ..numerics.operators import starting_states
from ..optimal.goal import as_tracked, roughly
from ..pulses.design.design_setup import DesignSetup
from ..pulses.shapes.fixed_envelope import Shapes
from ..schedule import Schedule
from ..schedule.spectrometer import Spectrometer, ceil_ticks
from ..store.disk import PartStore
from ..store.keys import key_of
from ..store.memory import Memory
from .time_penalty import time_penalty_per_s

POOR_FIDELITY = 0.995  # well-resolved molecules stay above this for some hundreds of pulses
_COMPILERS_PER_WORKER = 8  # more saves designing when backends take turns, and takes more memory


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What holds for all the circuits of a backend; see `NMRBackend`."""

    molecule: Molecule
    spectrometer: Spectrometer
    correction: str
    coupling: str
    inhomogeneity: Inhomogeneity
    shapes: Shapes = field(default_factory=Shapes)
    polish_steps: int | None = None
    for_lab: bool = False  # plain pulses take the place of robust ones where they do better
    store: PartStore = field(default_factory=PartStore)
    carriers_hz: tuple[tuple[str, float], ...] = ()  # if not midway between the outer shifts

    def __post_init__(self) -> None:
        checks.one_of(self.coupling, COUPLING_MODELS, "coupling")
        if self.polish_steps is not None:
            object.__setattr__(
                self, "polish_steps", checks.whole(self.polish_steps, "polish_steps", 1)
            )

    @cached_property
    def key(self) -> str:
        samples = [shape and shape.samples for shape in self.shapes]
        return key_of(replace(self, shapes=Shapes(), store=PartStore()), samples)

    def design_setup(self, time_weight: float = 1.0) -> DesignSetup:
        frame = RotatingFrame(self.molecule, dict(self.carriers_hz))
        return DesignSetup(
            frame=frame,
            time_penalty_per_s=time_weight * time_penalty_per_s(frame),
            spectrometer=self.spectrometer,
            isotropic=self.coupling == "isotropic",
            inhomogeneity=self.inhomogeneity,
            shapes=self.shapes,
            store=self.store,
        )


@dataclass(frozen=True, kw_only=True)
class Request:
    """One circuit's operations, and what is known of the experiment around it."""

    operations: list[Operation]
    global_phase: float = 0.0
    ground_state: bool = False  # every spin starts in |0>
    z_readout: bool = False  # only populations are read at the end
    averaged: bool = False  # the sample's mean signal is read, so an error common to it counts most
    auxiliary: bool = False  # an experiment's preparation or readout, and not the user's circuit
    as_written: bool = False  # optimisation level 0: the operations hold written gates and waits
    # The sets of spins, each on one channel, that may end owing a common z rotation. Any other spin
    # must owe none. With None, every spin may owe its own.
    may_owe: tuple[tuple[int, ...], ...] | None = None
    seed: int = 0  # of the random numbers in the echo search
    executor: Executor | None = None  # shares the isochromats, and does not change the result

    @cached_property
    def key(self) -> str:
        return key_of(replace(self, executor=None))

    def tracked(self, num_spins: int) -> Reals:
        """`may_owe` as a `Goal` has it: (angle, spin)."""
        return np.eye(num_spins) if self.may_owe is None else as_tracked(self.may_owe, num_spins)

    def shiftable_channels(self, frame: RotatingFrame) -> tuple[tuple[int, ...], ...]:
        """The spins of each channel that may owe a common z rotation, on the way and at the end."""
        may_owe = self.tracked(frame.num_spins).sum(0)
        return tuple(spins for spins in frame.channels.values() if may_owe[list(spins)].all())

    def rough_key(self, frame: RotatingFrame) -> str:
        """From what the gates do to one state, so it is the same for each calibration's network."""
        probe = starting_states(frame.num_spins, 1, False, np.random.default_rng(0))
        effect = roughly(applied(self.operations, frame, probe))
        barriers = [item for item in self.operations if isinstance(item, Barrier)]
        return key_of(effect, barriers, replace(self, operations=[], global_phase=0.0).key)


class Compiled(NamedTuple):
    schedule: Schedule
    caution: str | None = None  # a worker's own warnings would never reach the user


class Compiler(ABC):
    """A subclass refuses, when it is made, the settings that it cannot honour.

    Its schedule must depend on the settings and the request alone, since `dispatch` remembers it
    by those two. It may keep what it has designed, but never so that an earlier request changes a
    later result. The one exception is a start from the store, which the schedule must record.
    Several threads may call it at once.

    A compiler that `plays_ideal_network` turns each of the network's layers into a pulse. Any other
    does its own refocusing, and so takes coupling gates as well as an ideal network.
    """

    plays_ideal_network = False
    starts_from_neighbours = False  # if not, the points of a sweep can be compiled side by side

    def __init__(self, settings: Settings, time_weight: float = 1.0) -> None:
        self.settings, self.memory = settings, Memory()
        self.setup = settings.design_setup(time_weight)
        self.frame = self.setup.frame
        self.tick_s = self.setup.tick_s
        self.gap_ticks = ceil_ticks(settings.spectrometer.gap_s, self.tick_s)

    @abstractmethod
    def compile(self, request: Request) -> Compiled:
        """The pulses on the spins. The backend adds the layouts and the coupling model."""

    def compile_sweep(self, requests: Sequence[Request]) -> list[Compiled]:
        """For circuits that differ little. Where it can, a compiler gives them all one length."""
        return progress.mapped("points", self.compile, requests)

    def __reduce__(self) -> tuple[Any, ...]:
        """Only the settings travel. A worker's tasks then share one compiler, and its pulses."""
        return shared_compiler, (type(self), self.settings)


@lru_cache(_COMPILERS_PER_WORKER)
def shared_compiler(kind: Callable[[Any], Compiler], argument: Any) -> Compiler:
    return kind(argument)
