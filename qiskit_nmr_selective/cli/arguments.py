"""The command's arguments."""

import argparse
from collections.abc import Callable, Sequence
from functools import cache, partial
from importlib.metadata import version
from typing import NoReturn

from ..compiler.choice import CORRECTIONS
from ..experiment import Experiment
from ..experiment.quantities import NAMED_READOUTS
from ..experiment.recycling import LONG_T1_S, USUAL_WAIT_IN_T1
from ..experiment.runs import PREPARATIONS
from ..export.console import FORMATS, Console
from ..export.formats import VENDORS
from ..molecule.equivalence import LINE_WIDTH_HZ
from ..numerics.frame import COUPLING_MODELS
from ..provider.backend import NMRBackend
from . import values
from .defaults import compiler_default, console_default, default_of

# The command takes times in smaller units: the flag, and how many of its units make a second.
TIME_FLAGS = {
    "p90_s": ("--p90-us", 1e6),
    "clock_s": ("--clock-ns", 1e9),
    "min_dwell_s": ("--min-dwell-us", 1e6),
    "gap_s": ("--gap-us", 1e6),
    "dead_time_s": ("--dead-time-us", 1e6),
    "ringdown_s": ("--ringdown-us", 1e6),
}
_DEFAULT, _DEFAULT_NUMBER = "default %(default)s", "default %(default)g"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    return _parsers()[0].parse_args(arguments)


@cache
def flags_by_keyword() -> dict[str, str]:
    """The flag of any subcommand that stands for each keyword of the library."""
    actions = (action for parser in _parsers() for action in parser._actions)
    return {action.dest: action.option_strings[0] for action in actions if action.option_strings}


@cache
def _parsers() -> list[argparse.ArgumentParser]:
    """The parser of the command, and then those of its subcommands."""
    parser = _Parser(prog="nmr-selective", description="Circuits to selective NMR pulses.")
    parser.add_argument("--version", action="version", version=version("qiskit-nmr-selective"))
    subparsers = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str, *aliases: str) -> argparse.ArgumentParser:
        # An abbreviation that works today would break when a similar flag is added.
        return subparsers.add_parser(
            name, aliases=aliases, help=summary, description=summary, allow_abbrev=False
        )

    compiling = command("compile", "write a circuit's schedule and a console's files")
    compiling.add_argument("circuit", help="an OpenQASM file")
    _molecule(compiling, required=True)
    _output(compiling, FORMATS)
    _assumptions(_compiler(compiling, lab_is="on for a console's --format"))

    simulating = command("simulate", "print the fidelity and the outcomes")
    simulating.add_argument("circuit", help="an OpenQASM file, or a schedule.json")
    _molecule(simulating, required=False)
    simulating.add_argument("--relaxation", action="store_true", help="apply T1 and T2")
    simulating.add_argument(
        "--rf-scale",
        type=values.non_negative,
        default=1.0,
        help=f"a factor on every field ({_DEFAULT_NUMBER})",
    )
    _assumptions(_compiler(simulating, lab_is="off by default"))

    listing = command("molecules", "list the built-in molecules, or show one molecule")
    listing.add_argument("molecule", nargs="?", metavar="NAME_OR_FILE")
    _table(listing)

    checking = command("phase-check", "write the experiment that checks a channel's phase sign")
    _molecule(checking, required=True)
    checking.add_argument("--isotope", help="the channel (default: the observed one)")
    _output(checking, tuple(VENDORS))

    _experiment(command("experiment", "write the runs that give a circuit's answer on a sample"))
    _analyse(command("analyse", "print the answer that an experiment's data hold", "analyze"))
    _fit(command("fit", "fit a molecule's shifts to thermal spectra"))
    return [parser, *subparsers.choices.values()]


def _experiment(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("circuit", nargs="+", help="an OpenQASM file, or several for a sweep")
    _molecule(parser, required=True)
    usual = partial(default_of, NMRBackend.experiment)
    group = parser.add_argument_group("experiment")
    group.add_argument(
        "--sweep",
        dest="parameter_values",
        action="append",
        type=values.swept_parameter,
        metavar="NAME=VALUES",
        help="an input of the circuit, and its values: theta=0.1,0.2 or theta=FIRST:LAST:COUNT. "
        "Repeat it for each input",
    )
    group.add_argument(
        "--readout", choices=NAMED_READOUTS, type=str.lower, help=f"default {usual('readout')}"
    )
    group.add_argument(
        "--observable",
        action="append",
        type=values.pauli_sum,
        metavar="SUM",
        help="read this instead, such as XZ or 0.5*XY-0.5*ZZ, with qubit 0 on the right. Repeat it "
        "for each",
    )
    group.add_argument(
        "--mixed-qubits",
        type=values.several(values.whole),
        metavar="NUMBERS",
        help="these start maximally mixed, such as 1,2",
    )
    group.add_argument(
        "--preparation",
        choices=PREPARATIONS,
        type=str.lower,
        help="default spatial; temporal for spinq, and with --no-gradients",
    )
    group.add_argument(
        "--no-gradients",
        dest="gradients",
        action="store_false",
        help="for a probe without a gradient coil; more runs are used instead",
    )
    group.add_argument(
        "--whole-unitary",
        action=argparse.BooleanOptionalAction,
        default=usual("whole_unitary"),
        help="play the circuit's whole unitary, as by default. Otherwise only what the start and "
        "the readout can see is played, which may be no more than the known answer",
    )
    group.add_argument(
        "--line-width-hz",
        type=values.positive,
        help=f"of the shim (default {LINE_WIDTH_HZ:g})",
    )
    group.add_argument(
        "--recycle-s",
        type=values.positive,
        help=f"before a scan (default {USUAL_WAIT_IN_T1} times the longest T1, where a T1 that "
        f"is not given counts as {LONG_T1_S:g} s)",
    )
    group.add_argument(
        "--scans", type=values.count, default=usual("scans"), help=f"in each run ({_DEFAULT})"
    )
    strongest = console_default(FORMATS, lambda console: console.max_gradient_t_per_m)
    _output(parser, FORMATS).add_argument(
        "--max-gradient-t-per-m", type=values.positive, help=f"the probe's strongest ({strongest})"
    )
    _compiler(parser, lab_is="on by default", for_lab=True)


def _analyse(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("experiment", help="an experiment.json, or the folder that holds it")
    parser.add_argument(
        "data", nargs="*", help="each run's data in order, or one folder of them, named by numbers"
    )
    parser.add_argument(
        "--spectrometer-mhz", type=values.positive, help="the 1H frequency, for spectra in ppm"
    )
    parser.add_argument(
        "--phase-error-deg",
        type=values.non_negative,
        default=default_of(Experiment.analyse, "phase_error_deg"),
        help="the standard deviation of the receiver's phase from run to run, which counts in "
        f"the standard errors ({_DEFAULT_NUMBER})",
    )
    parser.add_argument(
        "--out", metavar="FILE", help="save the outcome as JSON, or as CSV by its ending"
    )
    parser.add_argument("--plots", metavar="DIR", help="draw the spectra and the outcome there")
    parser.add_argument("--overwrite", action="store_true", help="replace FILE, and files in DIR")
    # These have no defaults here, so that one which is given with real data can be refused.
    usual = partial(default_of, Experiment.simulate)
    group = parser.add_argument_group("simulation")
    group.add_argument("--simulated", action="store_true", help="analyse simulated data instead")
    group.add_argument("--relaxation", action="store_true", default=None, help="apply T1 and T2")
    group.add_argument(
        "--noise",
        type=values.non_negative,
        help="of one scan, per root hertz, where a tipped thermal spin gives 1; such as 1e-4 "
        f"(default {usual('noise'):g})",
    )
    group.add_argument(
        "--rf-scale",
        type=values.several(values.non_negative),
        metavar="FACTORS",
        help="a factor on every field, or several to average over, such as 0.97,1,1.03 "
        f"(default {usual('rf_scale'):g})",
    )
    group.add_argument("--seed", type=values.whole, help="makes the noise repeatable")


def _fit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data", nargs="+", help="a pulse-and-acquire FID or spectrum of each isotope"
    )
    _molecule(parser, required=True)
    parser.add_argument(
        "--isotope",
        "--isotopes",
        type=values.several(str.strip),
        metavar="NAMES",
        help="of each set of data in order, such as 1H,13C; a CSV file does not name its own",
    )
    parser.add_argument("--couplings", action="store_true", help="fit the couplings too")
    parser.add_argument(
        "--carrier-hz",
        type=values.per_channel(values.finite),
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
        "--spectrometer-mhz", type=values.positive, help="the 1H frequency, for shifts in ppm"
    )
    parser.add_argument("--encoding", help="the molecule file's code page, if it is not detected")


def _output(parser: argparse.ArgumentParser, formats: tuple[str, ...]) -> argparse._ArgumentGroup:
    parser.add_argument("--out", required=True, metavar="DIR")
    required = "json" not in formats
    parser.add_argument(
        "--format",
        choices=formats,
        default="json",
        type=str.lower,
        required=required,
        help=None if required else _DEFAULT,
    )
    parser.add_argument("--overwrite", action="store_true", help="replace files in DIR")
    group = parser.add_argument_group("console", "VALUES is one number, or such as 1H=8,13C=12")
    p90_us = console_default(formats, lambda console: 1e6 * console.p90_s("1H"))
    p90_us += f"; {1e6 * Console('spinq').p90_s('31P'):g} for 31P on spinq"
    sign = console_default(formats, lambda console: console.phase_sign("1H"))
    for keyword, number, meaning in (
        ("p90_s", values.positive, f"the hard 90-degree pulse ({p90_us})"),
        (
            "p90_watts",
            values.positive,
            "Bruker: the power of that pulse (default: the dataset's plw)",
        ),
        ("phase_sign", values.finite, f"1 or -1 ({sign})"),
    ):
        flag, factor = _flag_and_factor(keyword)
        convert = values.per_channel(values.divided(number, factor))
        group.add_argument(flag, dest=keyword, type=convert, metavar="VALUES", help=meaning)
    group.add_argument(
        "--channels", type=values.several(str), help="the isotopes in order, such as 13C,1H"
    )

    def limit(keyword: str, number: Callable[[str], float], meaning: str, only: str = "") -> None:
        flag, factor = _flag_and_factor(keyword)
        usual = console_default([only] if only else formats, lambda c: factor * getattr(c, keyword))
        value, meaning = values.divided(number, factor), f"{meaning} ({usual})"
        group.add_argument(flag, dest=keyword, type=value, metavar="N", help=meaning)

    limit("clock_s", values.positive, "the grid of all times")
    limit("min_dwell_s", values.positive, "the shortest sample")
    limit("gap_s", values.non_negative, "the least delay between shapes")
    limit("max_points", values.count, "in one shape")
    limit("max_shapes", values.count, "the slots for shapes")
    memory = "Varian: a channel's waveform memory, which otherwise grows with --max-points"
    limit("memory_words", values.count, memory, "varian")
    limit("dead_time_s", values.non_negative, "Pulseq: in a block, before its RF", "pulseq")
    limit("ringdown_s", values.non_negative, "Pulseq: in a block, after its RF", "pulseq")
    return group


def _compiler(
    parser: argparse.ArgumentParser, lab_is: str, for_lab: bool = False
) -> argparse._ArgumentGroup:
    usual = partial(compiler_default, for_lab=for_lab)
    group = parser.add_argument_group("compiler")
    group.add_argument(
        "--for-lab",
        action=argparse.BooleanOptionalAction,
        help=f"give the next four flags a real sample's defaults. It is {lab_is}",
    )
    group.add_argument(
        "--correction", choices=CORRECTIONS, type=str.lower, help=usual("correction")
    )
    group.add_argument(
        "--coupling", choices=COUPLING_MODELS, type=str.lower, help=usual("coupling")
    )
    group.add_argument(
        "--rf-spread", type=float, help=f"such as 0.03 for 3 %% ({usual('rf_spread')})"
    )
    group.add_argument(
        "--offset-spread-hz", type=float, help=f"each shift's error ({usual('offset_spread_hz')})"
    )
    group.add_argument(
        "--polish-steps",
        type=int,
        metavar="COUNT",
        help="of optimal control on five or more spins; more take longer, and err less",
    )
    group.add_argument("--flip-shape", metavar="FILE", help="the envelope of 180-degree pulses")
    group.add_argument("--rotation-shape", metavar="FILE", help="the envelope of other pulses")
    group.add_argument(
        "--optimization-level",
        type=int,
        choices=range(4),
        help="the transpiler's; 0 plays the circuit as it is written (default: Qiskit's own)",
    )
    group.add_argument(
        "--initial-layout",
        type=values.several(str.strip),
        metavar="NAMES",
        help="the spin of each qubit, such as C,H; otherwise the transpiler chooses",
    )
    group.add_argument(
        "--seed", type=values.whole, default=0, help=f"for the transpiler ({_DEFAULT})"
    )
    return group


def _assumptions(group: argparse._ArgumentGroup) -> None:
    group.add_argument("--ground-state", action="store_true", help="assume a start from |0...0>")
    group.add_argument("--z-readout", action="store_true", help="assume that populations are read")


def _flag_and_factor(keyword: str) -> tuple[str, float]:
    return TIME_FLAGS.get(keyword, ("--" + keyword.replace("_", "-"), 1))
