"""The command's arguments."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from importlib.metadata import version
from typing import NoReturn

from ..backend import CORRECTIONS
from ..export.console import FORMATS
from ..spectrometer import COUPLING_MODELS


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(prog="nmr-selective", description="Circuits to selective NMR pulses.")
    parser.add_argument("--version", action="version", version=version("qiskit-nmr-selective"))
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        # An abbreviation that works today would break when a similar flag is added.
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    compiling = command("compile", "write a circuit's schedule and a console's files")
    compiling.add_argument("circuit", help="an OpenQASM file")
    _molecule(compiling, required=True)
    _output(compiling, ("json", *FORMATS))
    _compiler(compiling)

    simulating = command("simulate", "print the fidelity and the outcomes")
    simulating.add_argument("circuit", help="an OpenQASM file, or a schedule.json")
    _molecule(simulating, required=False)
    simulating.add_argument("--relaxation", action="store_true", help="apply T1 and T2")
    simulating.add_argument("--rf-scale", type=float, default=1.0, help="a factor on every field")
    _compiler(simulating)

    listing = command("molecules", "list the built-in molecules, or show one molecule")
    listing.add_argument("molecule", nargs="?", metavar="NAME_OR_FILE")
    _table(listing)

    checking = command("phase-check", "write the experiment that checks a channel's phase sign")
    _molecule(checking, required=True)
    checking.add_argument("--isotope", help="the channel (default: the observed one)")
    _output(checking, FORMATS)
    return parser.parse_args(arguments)


def _molecule(parser: argparse.ArgumentParser, required: bool) -> None:
    parser.add_argument(
        "--molecule", required=required, metavar="NAME_OR_FILE", help="a built-in, JSON, CSV or TSV"
    )
    _table(parser)


def _table(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--spectrometer-mhz", type=float, help="the 1H frequency, for shifts in ppm"
    )
    parser.add_argument("--encoding", help="the molecule file's code page, if it is not detected")


def _output(parser: argparse.ArgumentParser, formats: tuple[str, ...]) -> None:
    parser.add_argument("--out", required=True, metavar="DIR")
    required = "json" not in formats
    parser.add_argument(
        "--format", choices=formats, default="json", type=str.lower, required=required
    )
    parser.add_argument("--overwrite", action="store_true", help="replace files in DIR")
    group = parser.add_argument_group("console", "VALUES is one number, or such as 1H=8,13C=12")
    for flag, meaning in (
        ("--p90-us", "the hard 90-degree pulse (default 10; 20 for SpinQ's 31P)"),
        ("--p90-watts", "Bruker: the power of that pulse (default: the dataset's plw)"),
        ("--phase-sign", "1 or -1 (default -1 for Bruker, else 1)"),
    ):
        group.add_argument(flag, type=values, metavar="VALUES", help=meaning)
    group.add_argument("--channels", help="the isotopes in order, such as 13C,1H")
    group.add_argument("--clock-ns", type=float, help="the grid of all times")
    group.add_argument("--min-dwell-us", type=float, help="the shortest sample")
    group.add_argument("--gap-us", type=float, help="the least delay between shapes")
    group.add_argument("--max-points", type=int, help="in one shape")
    group.add_argument("--max-shapes", type=int, help="the slots for shapes")


def _compiler(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("compiler")
    group.add_argument("--correction", choices=CORRECTIONS, default="refined", type=str.lower)
    group.add_argument("--coupling", choices=COUPLING_MODELS, type=str.lower, help="default: weak")
    group.add_argument("--rf-spread", type=float, default=0.0, help="such as 0.03 for 3 %%")
    group.add_argument("--flip-shape", metavar="FILE", help="the envelope of 180-degree pulses")
    group.add_argument("--rotation-shape", metavar="FILE", help="the envelope of other pulses")
    group.add_argument("--ground-state", action="store_true", help="assume a start from |0...0>")
    group.add_argument("--z-readout", action="store_true", help="assume that populations are read")
    group.add_argument("--seed", type=int, default=0, help="for the transpiler")


def values(text: str) -> float | dict[str, float]:
    if "=" not in text:
        return float(text)
    return {key: float(value) for key, value in (item.split("=") for item in text.split(","))}
