"""The nmr-selective command."""

from __future__ import annotations

import errno
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import TextIO

from qiskit.exceptions import QiskitError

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
    "analyze": experiments.run_analyse,
    "fit": experiments.run_fit,
}
_CLOSED_PIPE = (errno.EPIPE, errno.EINVAL)  # the second is Windows's


def main(arguments: Sequence[str] | None = None) -> int:
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say("warning", str(message))
        try:
            with _output_held():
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


@contextmanager
def _output_held() -> Iterator[None]:
    """Print at the end, so that the files are written even if the reader stops, as `head` does."""
    held = io.StringIO()
    try:
        with redirect_stdout(held):
            yield
    finally:
        _write(sys.stdout, held.getvalue())


def _say(kind: str, message: str) -> None:
    _write(sys.stderr, f"nmr-selective: {kind}: {printable(message)}\n")


def _write(stream: TextIO, text: str) -> None:
    try:
        print(text, end="", file=stream, flush=True)
    except OSError as error:
        # Python flushes the stream again as it exits, and would complain then.
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        if error.errno not in _CLOSED_PIPE:
            raise
