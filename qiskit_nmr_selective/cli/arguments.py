"""The command's arguments."""

import argparse
from collections.abc import Sequence
from functools import cache, partial
from importlib.metadata import version
from typing import NoReturn

from ..experiment import Experiment
from ..export.vendor import VENDORS
from . import flags, values
from .defaults import default_of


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
    flags.add_molecule(compiling, required=True)
    flags.add_output(compiling, VENDORS)
    compiler = flags.add_compiler(compiling, lab_is="on for a console's --format")
    flags.add_assumptions(compiler)
    compiler.add_argument(
        "--self-contained", action="store_true", help="owe no z rotation, and move no qubit"
    )

    simulating = command("simulate", "print the fidelity and the outcomes")
    simulating.add_argument("circuit", help="an OpenQASM file, or a schedule.json")
    flags.add_molecule(simulating, required=False)
    simulating.add_argument("--relaxation", action="store_true", help="apply T1 and T2")
    simulating.add_argument(
        "--rf-scale",
        type=values.non_negative,
        default=1.0,
        help="a factor on every field (default %(default)g)",
    )
    flags.add_assumptions(flags.add_compiler(simulating, lab_is="off by default"))

    listing = command("molecules", "list the built-in molecules, or show one molecule")
    listing.add_argument("molecule", nargs="?", metavar="NAME_OR_FILE")
    flags.add_table(listing)

    checking = command("phase-check", "write the experiment that checks a channel's phase sign")
    flags.add_molecule(checking, required=True)
    checking.add_argument("--isotope", help="the channel (default: the observed one)")
    flags.add_output(checking, [name for name, vendor in VENDORS.items() if vendor.render])

    _add_library(command("library", "write self-contained gates for your own pulse programs"))
    _add_import(command("import", "make a schedule of your own shapes, and judge or improve it"))
    _add_experiment(
        command("experiment", "write the runs that give a circuit's answer on a sample")
    )
    _add_analyse(command("analyse", "print the answer that an experiment's data hold", "analyze"))
    _add_fit(command("fit", "fit a molecule's shifts to thermal spectra"))
    _add_calibrate(command("calibrate", "measure a sample and its spectrometer"))
    _add_run(command("run", "play circuits on a spectrometer, and print their answers"))
    storing = command("store", "show or clear the store of compiled parts")
    flags.add_store(storing)
    storing.add_argument("--clear", action="store_true", help="remove all its parts")
    return [parser, *subparsers.choices.values()]


def _add_library(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "circuit",
        nargs="+",
        help="an OpenQASM file for each gate, which takes its name. The qubits are the first "
        "spins, or those of --initial-layout",
    )
    flags.add_molecule(parser, required=True)
    flags.add_output(parser, [n for n, v in VENDORS.items() if v.render_gate or not v.render])
    flags.add_compiler(parser, lab_is="on by default", for_lab=True)


def _add_import(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "shapes", nargs="+", help="a Bruker or Varian file, or ISOTOPE=FILE for each channel"
    )
    flags.add_molecule(parser, required=True)
    group = parser.add_argument_group("shapes", "VALUES is one number, or such as 1H=8,13C=12")
    # A file has the fields duration_s and carriers_hz too, which no message may take for flags.
    group.add_argument(
        "--duration-us", type=values.positive, required=True, help="the length of each shape"
    )
    group.add_argument(
        "--margin-us",
        type=values.non_negative,
        default=0.0,
        help="a silence on each side, which their design counted in (default %(default)g)",
    )
    group.add_argument(
        "--full-scale-hz",
        type=values.per_channel(values.positive),
        required=True,
        metavar="VALUES",
        help="the nutation frequency at full amplitude",
    )
    group.add_argument(
        "--carriers-hz",
        dest="designed_carriers_hz",
        type=values.per_channel(values.finite),
        metavar="VALUES",
        help="those that they were designed for (default: the fixed ones, or amid the shifts)",
    )
    group.add_argument(
        "--gate",
        metavar="FILE",
        help="an OpenQASM file of what they should do, on the first spins or on --initial-layout",
    )
    group.add_argument("--improve", action="store_true", help="start optimal control from them")
    flags.add_output(parser, VENDORS)
    flags.add_compiler(parser, lab_is="on by default", for_lab=True)


def _add_experiment(parser: argparse.ArgumentParser) -> None:
    flags.add_molecule(parser, required=True)
    flags.add_planning(parser)
    flags.add_gradient_limit(flags.add_output(parser, VENDORS), VENDORS)
    flags.add_compiler(parser, lab_is="on by default", for_lab=True)


def _add_calibrate(parser: argparse.ArgumentParser) -> None:
    flags.add_molecule(parser, required=True)
    parser.add_argument("--out", required=True, metavar="FILE", help="save the calibration there")
    parser.add_argument("--plots", metavar="DIR", help="draw its spectra and curves there")
    parser.add_argument("--overwrite", action="store_true", help="replace FILE, and files in DIR")
    group = parser.add_argument_group("calibration")
    group.add_argument("--relaxation", action="store_true", help="measure T1 and T2 too")
    group.add_argument(
        "--quick",
        action=argparse.BooleanOptionalAction,
        help="leave out the RF profile and the amplifiers, and take 5 runs for each isotope in "
        "place of 16 (default: only for spinq)",
    )
    flags.add_repetition(group)
    flags.add_device(parser, "simulated")


def _add_run(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--calibration", metavar="FILE", help="from calibrate. It has the molecule and the console"
    )
    flags.add_molecule(parser, required=False)
    parser.add_argument("--shots", type=values.count, help="also draw so many from the answer")
    flags.add_answer_files(parser)
    flags.add_planning(parser)
    flags.add_device(parser, "that of the calibration, or else simulated")
    flags.add_compiler(parser, lab_is="on by default", for_lab=True)


def _add_analyse(parser: argparse.ArgumentParser) -> None:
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
        "the standard errors (default %(default)g)",
    )
    flags.add_answer_files(parser)
    # These have no defaults here, so that one which is given with real data can be refused.
    usual = partial(default_of, Experiment.simulate)
    group = parser.add_argument_group("simulation")
    group.add_argument("--simulated", action="store_true", help="analyse simulated data instead")
    group.add_argument(
        "--relaxation",
        action="store_true",
        default=None,
        help="apply T1 and T2, as a mitigated experiment does anyway",
    )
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
        "(default 1, or the RF profile of a mitigated experiment)",
    )
    group.add_argument("--seed", type=values.whole, help="makes the noise repeatable")


def _add_fit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data", nargs="+", help="a pulse-and-acquire FID or spectrum of each isotope"
    )
    flags.add_molecule(parser, required=True)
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
