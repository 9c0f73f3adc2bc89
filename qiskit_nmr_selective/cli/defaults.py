"""The defaults that --help states, read from the code that applies them."""

import inspect
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

from ..basics.limits import MAX_OPTIMAL_SPINS
from ..export import Console
from ..molecule import Molecule, Spin
from ..provider.backend import NMRBackend
from ..provider.lab_options import lab_options


def default_of(function: Callable[..., Any], keyword: str) -> Any:
    return inspect.signature(function).parameters[keyword].default


def console_default(formats: Iterable[str], read: Callable[[Console], float]) -> str:
    """Such as "default 20; 0 for json and spinq"."""
    formats_of = defaultdict(list)
    for format in formats:
        formats_of[f"{read(Console(format)):g}"].append(format)
    usual, *others = sorted(formats_of, key=lambda value: -len(formats_of[value]))
    exceptions = [f"{value} for {' and '.join(formats_of[value])}" for value in others]
    return "; ".join([f"default {usual}", *exceptions])


def compiler_default(keyword: str, for_lab: bool) -> str:
    """`for_lab` tells whether --for-lab is always on unless it is turned off."""
    plain = _for_help(default_of(NMRBackend, keyword))
    lab, large = (
        _for_help(lab_options(_protons(count), {})[keyword])
        for count in (MAX_OPTIMAL_SPINS, MAX_OPTIMAL_SPINS + 1)
    )
    if large != lab:
        lab += f" on up to {MAX_OPTIMAL_SPINS} spins and {large} on more"
    if for_lab:
        return f"default {lab}; with --no-for-lab, {plain}"
    return f"default {plain}; where --for-lab is on, {lab}"


def _protons(count: int) -> Molecule:
    return Molecule("protons", tuple(Spin(f"H{k}", "1H", 1e3 * k) for k in range(count)))


def _for_help(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:g}"
