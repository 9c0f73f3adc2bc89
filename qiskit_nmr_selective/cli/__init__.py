"""The nmr-selective command."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Sequence

from qiskit.exceptions import QiskitError

from ..basics.messages import naming_flags
from . import commands, experiments
from .arguments import parse
from .printing import printable

_COMMANDS = {
    "compile": commands.run_compile,
    "simulate": commands.run_simulate,
    "molecules": commands.run_molecules,
    "phase-check": commands.run_phase_check,
    "experiment": experiments.run_experiment,
    "analyse": experiments.run_analyse,
    "fit": experiments.run_fit,
}


def main(arguments: Sequence[str] | None = None) -> int:
    with warnings.catch_warnings(), naming_flags():
        warnings.showwarning = lambda message, *_, **__: _say("warning", str(message))
        try:
            options = parse(arguments)
            _COMMANDS[options.command](options)
        except QiskitError as error:
            _say("error", error.message)
        except OSError as error:
            _say("error", f"{error.filename}: {error.strerror}" if error.filename else str(error))
        except (ValueError, ImportError) as error:
            _say("error", str(error))
        except KeyboardInterrupt:
            return 130
        else:
            return 0
    return 2


def _say(kind: str, message: str) -> None:
    print(f"nmr-selective: {kind}: {printable(message)}", file=sys.stderr)
