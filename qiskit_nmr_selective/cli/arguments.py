"""The command's arguments."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence
from importlib.metadata import version
from typing import NoReturn

from ..basics import checks
from ..compiler.choice import CORRECTIONS
from ..experiment.experiment import PREPARATIONS, READOUTS
from ..export.console import FORMATS
from ..export.formats import VENDORS
from ..molecule.lines import LINE_WIDTH_HZ
from ..physics.frame import COUPLING_MODELS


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
    _output(compiling, FORMATS)
    _assumptions(_compiler(compiling))

    simulating = command("simulate", "print the fidelity and the outcomes")
    simulating.add_argument("circuit", help="an OpenQASM file, or a schedule.json")
    _molecule(simulating, required=False)
    simulating.add_argument("--relaxation", action="store_true", help="apply T1 and T2")
    simulating.add_argument(
        "--rf-scale", type=_non_negative, default=1.0, help="a factor on every field"
    )
    _assumptions(_compiler(simulating))

    listing = command("molecules", "list the built-in molecules, or show one molecule")
    listing.add_argument("molecule", nargs="?", metavar="NAME_OR_FILE")
    _table(listing)

    checking = command("phase-check", "write the experiment that checks a channel's phase sign")
    _molecule(checking, required=True)
    checking.add_argument("--isotope", help="the channel (default: the observed one)")
    _output(checking, tuple(VENDORS))

    _experiment(command("experiment", "write the runs that give a circuit's answer in a real tube"))
    _analyse(command("analyse", "print the answer that an experiment's data hold"))
    _fit(command("fit", "fit a molecule's shifts to thermal spectra"))
    return parser.parse_args(arguments)


def _experiment(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("circuit", help="an OpenQASM file")
    _molecule(parser, required=True)
    group = parser.add_argument_group("experiment")
    group.add_argument("--readout", choices=READOUTS, default=READOUTS[0], type=str.lower)
    group.add_argument(
        "--preparation",
        choices=PREPARATIONS,
        type=str.lower,
        help="default: spatial; for SpinQ temporal",
    )
    group.add_argument(
        "--whole-unitary", action="store_true", help="play even what the readout cannot see"
    )
    group.add_argument(
        "--line-width-hz", type=_positive, default=LINE_WIDTH_HZ, help="of the shim (default 1)"
    )
    group.add_argument("--recycle-s", type=_positive, help="before a scan (default: five T1)")
    group.add_argument("--scans", type=_count, default=1, help="in each run (default 1)")
    _output(parser, FORMATS).add_argument(
        "--max-gradient-t-per-m", type=_positive, help="the probe's strongest (default 0.5)"
    )
    _compiler(parser, lab_is="on by default")


def _analyse(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("experiment", help="an experiment.json, or the folder that holds it")
    parser.add_argument(
        "data", nargs="*", help="each run's data in order, or one folder of them, named by numbers"
    )
    parser.add_argument("--simulated", action="store_true", help="analyse simulated data instead")
    parser.add_argument("--plots", metavar="DIR", help="draw the spectra and the outcome there")
    parser.add_argument("--overwrite", action="store_true", help="replace files in DIR")


def _fit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", nargs="+", help="a pulse-and-acquire FID of each isotope")
    _molecule(parser, required=True)
    parser.add_argument("--couplings", action="store_true", help="fit the couplings too")
    parser.add_argument(
        "--carrier-hz",
        type=_per_channel(_finite),
        metavar="VALUES",
        help="the carrier on the table's scale, if that does not start at 0 ppm: 1H=0,13C=150",
    )
    parser.add_argument("--out", metavar="FILE", help="save the fitted molecule as JSON")
    parser.add_argument("--overwrite", action="store_true", help="replace FILE")


def _molecule(parser: argparse.ArgumentParser, required: bool) -> None:
    parser.add_argument(
        "--molecule", required=required, metavar="NAME_OR_FILE", help="a built-in, JSON or a table"
    )
    _table(parser)


def _table(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--spectrometer-mhz", type=float, help="the 1H frequency, for shifts in ppm"
    )
    parser.add_argument("--encoding", help="the molecule file's code page, if it is not detected")


def _output(parser: argparse.ArgumentParser, formats: tuple[str, ...]) -> argparse._ArgumentGroup:
    parser.add_argument("--out", required=True, metavar="DIR")
    required = "json" not in formats
    parser.add_argument(
        "--format", choices=formats, default="json", type=str.lower, required=required
    )
    parser.add_argument("--overwrite", action="store_true", help="replace files in DIR")
    group = parser.add_argument_group("console", "VALUES is one number, or such as 1H=8,13C=12")
    for flag, number, meaning in (
        ("--p90-us", _positive, "the hard 90-degree pulse (default 10; 20 for SpinQ's 31P)"),
        ("--p90-watts", _positive, "Bruker: the power of that pulse (default: the dataset's plw)"),
        ("--phase-sign", _finite, "1 or -1 (default -1 for Bruker, else 1)"),
    ):
        group.add_argument(flag, type=_per_channel(number), metavar="VALUES", help=meaning)
    group.add_argument("--channels", help="the isotopes in order, such as 13C,1H")
    for flag, number, meaning in (
        ("--clock-ns", _positive, "the grid of all times"),
        ("--min-dwell-us", _positive, "the shortest sample"),
        ("--gap-us", _non_negative, "the least delay between shapes"),
        ("--max-points", _count, "in one shape"),
        ("--max-shapes", _count, "the slots for shapes"),
        ("--memory-words", _count, "Varian: a channel's waveform memory (default 65520)"),
        ("--dead-time-us", _non_negative, "Pulseq: in a block, before its RF (default 100)"),
        ("--ringdown-us", _non_negative, "Pulseq: in a block, after its RF (default 30)"),
    ):
        group.add_argument(flag, type=number, help=meaning)
    return group


def _compiler(
    parser: argparse.ArgumentParser, lab_is: str = "on for a console's --format"
) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("compiler")
    group.add_argument(
        "--for-lab",
        action=argparse.BooleanOptionalAction,
        help="change the defaults to a real tube's: isotropic, an RF spread of 0.03, an offset "
        f"spread of 1 Hz, and optimal on up to 4 spins. It is {lab_is}",
    )
    group.add_argument("--correction", choices=CORRECTIONS, type=str.lower, help="default: refined")
    group.add_argument("--coupling", choices=COUPLING_MODELS, type=str.lower, help="default: weak")
    group.add_argument("--rf-spread", type=float, help="such as 0.03 for 3 %% (default 0)")
    group.add_argument("--offset-spread-hz", type=float, help="each line's error (default 0)")
    group.add_argument("--flip-shape", metavar="FILE", help="the envelope of 180-degree pulses")
    group.add_argument("--rotation-shape", metavar="FILE", help="the envelope of other pulses")
    group.add_argument("--seed", type=_seed, default=0, help="for the transpiler")
    return group


def _assumptions(group: argparse._ArgumentGroup) -> None:
    group.add_argument("--ground-state", action="store_true", help="assume a start from |0...0>")
    group.add_argument("--z-readout", action="store_true", help="assume that populations are read")


def _checked(check: Callable[[float, str], float]) -> Callable[[str], float]:
    """An argparse type, so that a bad number is shown with its flag and in the flag's unit."""

    def convert(text: str) -> float:
        try:
            number = int(text) if text.isdecimal() else float(text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"expected a number, not {text!r}") from None
        try:
            return check(number, "it")
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


_finite, _positive = _checked(checks.finite), _checked(checks.positive)
_non_negative, _seed = _checked(checks.non_negative), _checked(checks.whole)
_count = _checked(lambda value, field: checks.whole(value, field, 1))


def _per_channel(number: Callable[[str], float]) -> Callable[[str], float | dict[str, float]]:
    def convert(text: str) -> float | dict[str, float]:
        if "=" not in text:
            return number(text)
        items = (item.partition("=") for item in text.split(","))
        return {isotope: number(value) for isotope, _, value in items}

    return convert
