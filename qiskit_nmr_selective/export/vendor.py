"""All that sets one vendor's console apart from the others."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from ..experiment import Run
from ..schedule import Schedule
from .channel import Channel

if TYPE_CHECKING:
    from .console import Console
    from .run_queue import RunQueue
    from .templates import TemplateQueue


class GateShape(NamedTuple):
    """One channel's file for a whole gate."""

    isotope: str
    file: str
    text: str
    full_scale_hz: float


@dataclass(frozen=True, kw_only=True)
class Vendor:
    """It needs only a name, which in lower case is its format, and a way to `render`."""

    name: str

    # The console.
    limits: Mapping[str, float] = field(default_factory=dict)  # where it differs from `Limits`
    raster_s: float | None = None  # its clock becomes a multiple of this
    usual_channel: Callable[[str], Channel] = Channel  # of an isotope, before any calibration
    usual_order: Callable[[list[str]], list[str]] = list  # of a molecule's isotopes
    has_gradients: bool = False
    decouples: bool = False
    longest_recycle_s: float = math.inf
    at_own_rate: Callable[[Run], Run] = lambda run: run  # with a dwell and points that it has
    p90_caution: str = ""  # if its default is often wrong; {} stands for the assumed times

    # The text of each file by its name, and where the user must copy them.
    render: Callable[[Schedule, Console], dict[str, str]] | None
    destinations: tuple[str, ...] = ()
    render_runs: Callable[[RunQueue], dict[str, str]] | None = None
    run_destinations: tuple[str, ...] = ()
    render_gate: Callable[[str, Schedule, Console], list[GateShape]] | None = None  # by its name
    templates: TemplateQueue | None = None  # with these, a `FolderDevice` can drive it

    # How to know its files again. An opening is a pattern for the start of a file's text.
    openings: Mapping[str, str] = field(default_factory=dict)  # by the file's name
    run_openings: Mapping[str, str] = field(default_factory=dict)  # by a pattern for the name
    endings: tuple[str, ...] = ()  # of the files whose names hold a hash of their text


# By format. `vendors/__init__.py` lists them, so that no other module knows of any.
VENDORS: dict[str, Vendor] = {}
