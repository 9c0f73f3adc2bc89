"""The groups of flags that several subcommands share."""

import argparse
from collections.abc import Collection
from functools import partial
from typing import Any, NoReturn

from ..compiler.choice import CORRECTIONS
from ..devices import FolderDevice, SpinQDevice
from ..devices.arrivals import TEMPLATES
from ..devices.password import PASSWORD_VARIABLE
from ..devices.store import DATA_FOLDER
from ..experiment.quantities import NAMED_READOUTS
from ..experiment.recycling import LONG_T1_S, USUAL_WAIT_IN_T1
from ..experiment.runs import PREPARATIONS
from ..export.console import Console
from ..export.rf_tables import read_amplifier, read_rf_profile
from ..export.vendor import VENDORS
from ..molecule.equivalence import LINE_WIDTH_HZ
from ..numerics.frame import COUPLING_MODELS
from ..provider.backend import NMRBackend
from ..schedule.spectrometer import LIMIT_CHECKS
from ..store.disk import STORE_VARIABLE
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
DEVICES = ("simulated", "spinq", *TEMPLATES)
_DEFAULT = "default %(default)s"


def add_molecule(parser: argparse.ArgumentParser, required: bool) -> None:
    parser.add_argument(
        "--molecule", required=required, metavar="NAME_OR_FILE", help="a built-in, JSON or a table"
    )
    add_table(parser)


def add_table(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--spectrometer-mhz", type=values.positive, help="the 1H frequency, for shifts in ppm"
    )
    parser.add_argument("--encoding", help="the molecule file's code page, if it is not detected")


def add_planning(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("circuit", nargs="+", help="an OpenQASM file, or several for a sweep")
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
        "--mitigate",
        action="store_true",
        help="undo relaxation and the RF profile in the analysis. It takes a tomography's runs",
    )
    group.add_argument(
        "--line-width-hz",
        type=values.positive,
        help=f"of the shim (default {LINE_WIDTH_HZ:g})",
    )
    add_repetition(group)


def add_repetition(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--recycle-s",
        type=values.positive,
        help=f"before a scan (default {USUAL_WAIT_IN_T1} times the longest T1, where a T1 that "
        f"is not given counts as {LONG_T1_S:g} s)",
    )
    group.add_argument(
        "--scans",
        type=values.count,
        default=default_of(NMRBackend.experiment, "scans"),
        help=f"in each run ({_DEFAULT})",
    )


def add_answer_files(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", metavar="FILE", help="save the outcome as JSON, or as CSV by its ending"
    )
    parser.add_argument("--plots", metavar="DIR", help="draw the spectra and the outcome there")
    parser.add_argument("--overwrite", action="store_true", help="replace FILE, and files in DIR")


def add_output(
    parser: argparse.ArgumentParser, formats: Collection[str]
) -> argparse._ArgumentGroup:
    parser.add_argument("--out", required=True, metavar="DIR")
    required = "json" not in formats
    parser.add_argument(
        "--format",
        choices=tuple(formats),
        default="json",
        type=str.lower,
        required=required,
        help=None if required else _DEFAULT,
    )
    parser.add_argument("--overwrite", action="store_true", help="replace files in DIR")
    return add_console(parser, formats)


def add_console(
    parser: argparse.ArgumentParser, formats: Collection[str]
) -> argparse._ArgumentGroup:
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
        ("p90_percent", values.positive, "SpinQ: the amplitude of that pulse (default 100)"),
        ("phase_sign", values.finite, f"1 or -1 ({sign})"),
        ("fixed_carriers_hz", values.finite, "where the carriers stay (default: amid the shifts)"),
        (
            "unobserved_gain",
            values.positive,
            "the field while another isotope is observed, as a ratio (default 1)",
        ),
    ):
        flag, factor = _flag_and_factor(keyword)
        convert = values.per_channel(values.divided(number, factor))
        group.add_argument(flag, dest=keyword, type=convert, metavar="VALUES", help=meaning)
    group.add_argument(
        "--channels", type=values.several(str), help="the isotopes in order, such as 13C,1H"
    )
    for flag, read, meaning in (
        ("--amplifier", read_amplifier, "amplitude, gain and phase_deg, to correct the pulses for"),
        ("--rf-profile", read_rf_profile, "field and share, to design for"),
    ):
        group.add_argument(
            flag, action=_ReadTable, const=read, metavar="FILE", help=f"a table of {meaning}"
        )

    def limit(keyword: str, meaning: str) -> None:
        flag, factor = _flag_and_factor(keyword)
        usual = console_default(formats, lambda c: factor * getattr(c, keyword))
        value = values.divided(values.checked(LIMIT_CHECKS[keyword]), factor)
        group.add_argument(flag, dest=keyword, type=value, metavar="N", help=f"{meaning} ({usual})")

    limit("clock_s", "the grid of all times")
    limit("min_dwell_s", "the shortest sample")
    limit("gap_s", "the least delay between shapes")
    limit("max_points", "in one shape")
    limit("max_shapes", "the slots for shapes")
    limit(
        "memory_words",
        "Varian: a channel's waveform memory, which otherwise grows with --max-points",
    )
    limit("dead_time_s", "Pulseq: in a block, before its RF")
    limit("ringdown_s", "Pulseq: in a block, after its RF")
    return group


def add_gradient_limit(group: argparse._ArgumentGroup, formats: Collection[str]) -> None:
    strongest = console_default(formats, lambda console: console.max_gradient_t_per_m)
    group.add_argument(
        "--max-gradient-t-per-m", type=values.positive, help=f"the probe's strongest ({strongest})"
    )


def add_device(parser: argparse.ArgumentParser, usual: str) -> None:
    group = parser.add_argument_group("device")
    group.add_argument("--device", choices=DEVICES, type=str.lower, help=f"default {usual}")
    group.add_argument(
        "--folder",
        metavar="DIR",
        help="keeps each run as it arrives, so that the same command goes on after a break "
        f"(default: a new one in {DATA_FOLDER}, or none for simulated)",
    )
    group.add_argument("--host", help="spinq: the name or address of the device's computer")
    port = default_of(SpinQDevice, "port")
    group.add_argument("--port", type=values.count, help=f"spinq: its port (default {port})")
    group.add_argument(
        "--account", help=f"spinq: the password comes from {PASSWORD_VARIABLE}, or from a prompt"
    )
    group.add_argument("--password", nargs="?", action=_RefusePassword, help=argparse.SUPPRESS)
    saving = f"{', '.join(TEMPLATES)}: where the console saves its data"
    group.add_argument("--console-folder", metavar="DIR", help=saving)
    spinq_s, folder_s = (default_of(kind, "timeout_s") for kind in (SpinQDevice, FolderDevice))
    group.add_argument(
        "--timeout-s",
        type=values.positive,
        help=f"by which a run may be late (default {folder_s:g}; {spinq_s:g} for spinq)",
    )
    formats = [kind for kind in DEVICES if kind in VENDORS]
    add_gradient_limit(add_console(parser, formats), formats)


class _ReadTable(argparse.Action):
    """`const` turns the file into keywords of the console."""

    def __call__(self, _: object, options: argparse.Namespace, path: Any, *__: object) -> None:
        vars(options).update(self.const(path))


class _RefusePassword(argparse.Action):
    """Or the parser would repeat it in its message."""

    def __call__(self, *_: object, **__: object) -> NoReturn:
        raise ValueError(
            "other users can read a command line, so it takes no password. Type it at the prompt, "
            f"or put it into the environment variable {PASSWORD_VARIABLE}."
        )


def add_compiler(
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
    add_store(group)
    group.add_argument(
        "--no-store",
        dest="store",
        action="store_const",
        const=False,
        help="compile everything anew, so that the result is repeatable",
    )
    return group


def add_store(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--store",
        metavar="DIR",
        help=f"the folder of compiled parts (default: {STORE_VARIABLE}, or the user's cache)",
    )


def add_assumptions(group: argparse._ArgumentGroup) -> None:
    group.add_argument("--ground-state", action="store_true", help="assume a start from |0...0>")
    group.add_argument("--z-readout", action="store_true", help="assume that populations are read")


def _flag_and_factor(keyword: str) -> tuple[str, float]:
    return TIME_FLAGS.get(keyword, ("--" + keyword.replace("_", "-"), 1))
