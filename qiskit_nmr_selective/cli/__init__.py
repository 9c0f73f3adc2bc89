"""The nmr-selective command."""

import errno
import io
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import TextIO

from qiskit.exceptions import QiskitError

from . import commands, device_commands, experiment_commands, pulse_commands, store_command
from .arguments import parse
from .keywords_to_flags import for_command
from .printing import printable

_COMMANDS = {
    "compile": commands.run_compile,
    "simulate": commands.run_simulate,
    "molecules": commands.run_molecules,
    "phase-check": commands.run_phase_check,
    "library": pulse_commands.run_library,
    "import": pulse_commands.run_import,
    "experiment": experiment_commands.run_experiment,
    "analyse": experiment_commands.run_analyse,
    "analyze": experiment_commands.run_analyse,
    "fit": experiment_commands.run_fit,
    "calibrate": device_commands.run_calibrate,
    "run": device_commands.run_on_device,
    "store": store_command.run_store,
}
_CLOSED_PIPE = (errno.EPIPE, errno.EINVAL)  # the second is Windows's


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else arguments
    # Messages keep this text as it is. The subcommands add the names that they read from files.
    users_text = [re.sub("^--[^=]*=?", "", word) for word in arguments]

    def say(kind: str, message: str) -> None:
        message = printable(for_command(message, users_text))
        _print_to(sys.stderr, f"nmr-selective: {kind}: {message}\n")

    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say("warning", str(message))
        try:
            with _output_held():
                options = parse(arguments)
                options.users_text = users_text
                _COMMANDS[options.command](options)
        except QiskitError as error:
            say("error", error.message)
        except OSError as error:
            say("error", f"{error.filename}: {error.strerror}" if error.filename else str(error))
        except (ValueError, ImportError) as error:
            say("error", str(error))
        except KeyboardInterrupt as interruption:
            if interruption.args:
                say("stopped", str(interruption))
            return 130
        else:
            return 0
    return 2


@contextmanager
def _output_held() -> Iterator[None]:
    """Print at the end, so that the files are written even if the reader stops, as `head` does."""
    held = io.StringIO()
    try:
        with redirect_stdout(held):
            yield
    finally:
        _print_to(sys.stdout, held.getvalue())


def _print_to(stream: TextIO, text: str) -> None:
    try:
        print(text, end="", file=stream, flush=True)
    except OSError as error:
        # Python flushes the stream again as it exits, and would complain then.
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        if error.errno not in _CLOSED_PIPE:
            raise
