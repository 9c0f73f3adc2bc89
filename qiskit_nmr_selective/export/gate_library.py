"""Writes self-contained gates for a lab's own pulse programs: their shapes, and one table."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

from ..basics import checks, files
from ..schedule import ErrorBudget, Schedule
from .carriers import schedule_at_carriers
from .console import Console, channel_of
from .correction import corrected_schedule
from .formatting import microseconds
from .vendor import VENDORS, GateShape

TABLE_FILE = "gates.csv"
_COLUMNS = (
    "gate",
    "channel",
    "file",
    "length_us",
    "full_scale_hz",
    "share_of_hard_pulse",
    "attenuation_db",
    "power_watts",
    "carrier_hz",
    "fidelity",
    "fidelity_with_relaxation",
)
_NAME = r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}"  # as any console and any spreadsheet take it


def require_library(names: Iterable[str], format: str) -> None:
    """Refuse what cannot be written, before anything is compiled."""
    if VENDORS[format].render and not VENDORS[format].render_gate:
        able = [name for name, vendor in VENDORS.items() if vendor.render_gate]
        raise ValueError(
            f"a {format} file adds delays of its own, so it cannot hold a self-contained gate. "
            f"Choose {', '.join(able)} or json."
        )
    seen = set()
    for name in names:
        if not re.fullmatch(_NAME, checks.text(name, "the name of a gate")):
            raise ValueError(
                f"{name!r} cannot name a gate's files. Use up to 40 plain letters, digits, hyphens "
                "and underscores, and start with a letter or a digit."
            )
        if name.lower() in seen:
            raise ValueError(f"two gates are named {name!r}; give each its own name")
        seen.add(name.lower())
    if not seen:
        raise ValueError("a library needs at least one gate")


def library_texts(gates: Mapping[str, Schedule], console: Console) -> dict[str, str]:
    """The text of each file by its name."""
    require_library(gates, console.format)
    render, texts, rows = VENDORS[console.format].render_gate, {}, []
    for name, gate in gates.items():
        with files.naming(f"gate {name!r}"):
            _require_self_contained(gate, console)
            texts[f"{name}.json"], shapes = gate.to_json(), []
            if render and gate.peak_rf_hz:
                observed = console.channel_order(gate.molecule)[0]
                shapes = render(name, corrected_schedule(gate, console, observed), console)
        texts |= {shape.file: shape.text for shape in shapes}
        own = [_of_shape(shape, gate, console) for shape in shapes] or [{}]
        rows += [_of_gate(name, gate) | columns for columns in own]
    writer = csv.DictWriter(table := io.StringIO(), _COLUMNS, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return {TABLE_FILE: table.getvalue(), **texts}


def _require_self_contained(gate: Schedule, console: Console) -> None:
    if not isinstance(gate, Schedule):
        raise TypeError(f"expected a Schedule, not {type(gate).__name__}")
    if gate.gradients or any(gate.final_z_rad) or gate.final_layout != gate.initial_layout:
        raise ValueError(
            "it owes z rotations, moves a qubit or has a gradient, so its shapes are not the gate. "
            "Make it with self_contained=True."
        )
    if schedule_at_carriers(gate, console) is not gate:
        raise ValueError(
            "it was made for other carriers than the console's fixed_carriers_hz, at which it "
            "would owe z rotations. Give the backend this console, and make it again."
        )


def _of_gate(name: str, gate: Schedule) -> dict[str, Any]:
    budget: ErrorBudget | None = gate.error_budget
    relaxed = budget and budget.fidelity_with_relaxation
    return {
        "gate": name,
        "length_us": microseconds(gate.duration),
        "fidelity": budget and f"{budget.fidelity:.5f}",
        "fidelity_with_relaxation": relaxed and f"{relaxed:.5f}",
    }


def _of_shape(shape: GateShape, gate: Schedule, console: Console) -> dict[str, Any]:
    channel = channel_of(console, shape.isotope)
    share = shape.full_scale_hz / channel.full_power_hz
    return {
        "channel": shape.isotope,
        "file": shape.file,
        "full_scale_hz": f"{shape.full_scale_hz:.4f}",
        "share_of_hard_pulse": f"{share:.8f}",
        "attenuation_db": f"{-20 * math.log10(share) + 0:.5f}",
        "power_watts": channel.p90_watts and f"{channel.p90_watts * share**2:.8g}",
        "carrier_hz": f"{gate.carriers_hz[shape.isotope]:.4f}",
    }
