"""The things a schedule is made of."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from ..basics import checks, limits
from ..basics.arrays import Waveform

Value = TypeVar("Value")


class FrozenMap(Mapping[str, Value]):
    """A read-only mapping that, unlike MappingProxyType, can be pickled."""

    def __init__(self, items: Mapping[str, Value]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> Value:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


@dataclass(frozen=True)
class Delay:
    """Free evolution for `duration_s` seconds."""

    duration_s: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "duration_s", checks.non_negative(self.duration_s, "duration_s"))

    def to_dict(self) -> dict[str, Any]:
        return {"kind": "delay", "duration_s": self.duration_s}


@dataclass(frozen=True)
class Gradient:
    """Free evolution for `duration_s` seconds, in a z gradient of `t_per_m` tesla per metre."""

    duration_s: float
    t_per_m: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "duration_s", checks.positive(self.duration_s, "duration_s"))
        object.__setattr__(self, "t_per_m", checks.finite(self.t_per_m, "t_per_m"))

    def to_dict(self) -> dict[str, Any]:
        return {"kind": "gradient", "duration_s": self.duration_s, "t_per_m": self.t_per_m}


@dataclass(frozen=True, eq=False)
class Pulse:
    """A shaped RF pulse, on one channel or on several at once.

    Attributes:
        dwell_s: The length of each sample, during which the field is constant.
        channels: The samples x + iy of each isotope that is driven, as nutation frequencies in Hz.
        rotations: What the pulse is for, as (spin index, angle in radians). It is only a label.
    """

    dwell_s: float
    channels: Mapping[str, Waveform]
    rotations: tuple[tuple[int, float], ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "dwell_s", checks.positive(self.dwell_s, "dwell_s"))
        waves = {name: np.array(wave, complex) for name, wave in self.channels.items()}
        for name, wave in waves.items():
            if wave.ndim != 1 or not wave.size or not np.isfinite(wave).all():
                raise ValueError(f"channel {name}: x_hz and y_hz must be lists of finite numbers")
            wave.flags.writeable = False
        if len({len(wave) for wave in waves.values()}) != 1:
            raise ValueError("channels must hold at least one waveform, all of equal length")
        object.__setattr__(self, "channels", FrozenMap(waves))
        rotations = [checks.sequence(item, "rotations") for item in self.rotations]
        checked = [
            (checks.whole(k, "rotations"), checks.finite(a, "rotations")) for k, a in rotations
        ]
        object.__setattr__(self, "rotations", tuple(checked))

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, since copied arrays come back writeable.
        return Pulse, (self.dwell_s, dict(self.channels), self.rotations)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pulse) and self.to_dict() == other.to_dict()

    @property
    def num_samples(self) -> int:
        return len(next(iter(self.channels.values())))

    @property
    def duration_s(self) -> float:
        return self.num_samples * self.dwell_s

    @property
    def peak_hz(self) -> float:
        return max(float(abs(wave).max()) for wave in self.channels.values())

    def to_dict(self) -> dict[str, Any]:
        return {
            "kind": "pulse",
            "dwell_s": self.dwell_s,
            "rotations": [list(rotation) for rotation in self.rotations],
            "channels": {
                name: {"x_hz": wave.real.tolist(), "y_hz": wave.imag.tolist()}
                for name, wave in self.channels.items()
            },
        }


Event = Pulse | Delay | Gradient


def phase_shifted(events: Iterable[Event], factors: Mapping[str, complex]) -> tuple[Event, ...]:
    """With each channel's samples times its factor."""
    return tuple(
        replace(event, channels={name: factors[name] * w for name, w in event.channels.items()})
        if isinstance(event, Pulse)
        else event
        for event in events
    )


def require_pulse_size(samples: float) -> None:
    limits.require_at_most(
        samples,
        limits.MAX_PULSE_SAMPLES,
        "The number of samples in one pulse",
        "Check for shifts that almost coincide, and for a very low max_rf_hz.",
    )


def event_from_dict(data: Any) -> Event:
    checks.record(data, "the event", "kind")
    kind = checks.one_of(data["kind"], ("pulse", "delay", "gradient"), "kind")
    if kind == "gradient":
        checks.record(data, "the gradient", "duration_s", "t_per_m")
        return Gradient(data["duration_s"], data["t_per_m"])
    if kind == "delay":
        return Delay(checks.record(data, "the delay", "duration_s")["duration_s"])
    checks.record(data, "the pulse", "dwell_s", "channels")
    waves = {
        name: _wave_from_dict(wave, f"channel {name}")
        for name, wave in checks.record(data["channels"], "channels").items()
    }
    return Pulse(data["dwell_s"], waves, checks.sequence(data.get("rotations", ()), "rotations"))


def _wave_from_dict(data: Any, where: str) -> Waveform:
    checks.record(data, where, "x_hz", "y_hz")
    components = []
    for key in ("x_hz", "y_hz"):
        samples = checks.sequence(data[key], f"{where}: {key}")
        require_pulse_size(len(samples))
        components.append([checks.finite(v, f"{where}: a sample of {key}") for v in samples])
    x, y = map(np.array, components)
    if len(x) != len(y):
        raise ValueError(f"{where}: x_hz has {len(x)} samples but y_hz has {len(y)}")
    return x + 1j * y
