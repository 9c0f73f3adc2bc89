"""The lines that several subcommands print."""

from collections.abc import Sequence
from pathlib import Path

from ..export import Console
from ..molecule import Molecule
from ..provider.backend import NMRBackend


def printable(text: str) -> str:
    """One line, free of the control codes that a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in text)


def row(label: str, value: str) -> None:
    print(f"{label:20}{printable(value)}")


def show_conditions(backend: NMRBackend) -> None:
    rf, remark = f"--rf-spread {backend.rf_spread:g} ", ""
    if backend._settings.inhomogeneity.profile:
        rf, remark = "", ", for the RF profile"
    row(
        "conditions",
        f"--correction {backend.correction} --coupling {backend.coupling} "
        f"{rf}--offset-spread-hz {backend.offset_spread_hz:g}{remark}",
    )


def show_decoupled(molecule: Molecule) -> None:
    if molecule.decoupled:
        row("decoupled", ", ".join(molecule.decoupled))


def show_calibration(console: Console, molecule: Molecule) -> None:
    isotopes = console.channel_order(molecule)
    pulses = ", ".join(f"{1e6 * console.p90_s(isotope):g} us on {isotope}" for isotope in isotopes)
    given = all(map(console.is_calibrated, isotopes))
    row("calibration", f"90 degrees in {pulses}" + ("" if given else " (assumed; set --p90-us)"))
    show_decoupled(molecule)


def show_written(paths: Sequence[Path], destinations: Sequence[str] = ()) -> None:
    row("written", f"{paths[0]}" + (f" and {len(paths) - 1} more files" if paths[1:] else ""))
    for destination in destinations:
        row("copy", destination)
