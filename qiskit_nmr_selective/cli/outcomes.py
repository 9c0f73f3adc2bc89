"""Prints and draws what an analysis has found."""

import io
from dataclasses import replace
from typing import Any

import numpy as np

from .. import plots
from ..experiment import Outcome, Sweep
from .printing import printable, row

_RUNS_PER_PICTURE = 12


def show_outcome(outcome: Outcome) -> None:
    row("yield", f"{outcome.pure_yield:.4f} of a thermal proton")
    if outcome.signal_share is not None:
        row("signal share", f"{outcome.signal_share:.4f} of the signal survived")
    row("residual", f"{outcome.residual:.4f}")
    plain = outcome.unmitigated.measured() if outcome.unmitigated else {}
    beside = {title: f"   unmitigated {_with_error(*own)}" for title, own in plain.items()}
    if outcome.process_fidelity is not None:
        fidelity = _with_error(outcome.process_fidelity, outcome.process_fidelity_error or 0.0)
        row("process fidelity", fidelity.lstrip())
        return
    if outcome.observables:
        print("expectation values")
        for title, (value, error) in outcome.measured().items():
            print(f"  {title}  {_with_error(value, error)}{beside.get(title, '')}")
        return
    row("probabilities", "(raw: before the projection onto valid states)")
    for key, probability in outcome.probabilities.items():
        error, raw = outcome.standard_errors[key], outcome.raw_probabilities[key]
        others = f"raw {round(raw, 4) + 0:7.4f}{beside.get(f'P({key})', '')}"
        print(f"  {key}  {probability:.4f} +/- {error:.4f}   {others}")
    if outcome.raw_state is not None:
        least = np.linalg.eigvalsh(outcome.raw_state.data).min()
        row("least eigenvalue", f"{least:.4f}, before the projection")
    if outcome.state is not None:
        row("purity", f"{outcome.state.purity().real:.4f}")
        print("density matrix")
        for entries in np.round(outcome.state.data, 3) + 0j:  # no minus zero
            print("".join(f"{entry:15.3f}" for entry in entries))


def show_sweep(sweep: Sweep) -> None:
    """A line for each circuit."""
    for number, outcome in enumerate(sweep, 1):
        settings = [outcome.name, *(f"{name}={x:<8.6g}" for name, x in outcome.parameters.items())]
        values = [f"{title} {_with_error(*own)}" for title, own in outcome.measured().items()]
        if outcome.unmitigated:
            plain = (f"{value:.4f}" for value, _ in outcome.unmitigated.measured().values())
            values.append(f"(unmitigated {' '.join(plain)})")
        flag = "(see its warnings)" * bool(outcome.warnings)
        print(printable("  ".join(filter(None, [f"{number:5}", *settings, *values, flag]))))


def _with_error(value: float, error: float) -> str:
    return f"{round(value, 4) + 0:7.4f} +/- {error:.4f}"


def pictures(found: Outcome | Sweep) -> dict[str, bytes]:
    """As PNG, by the names of their files. Each run is drawn once."""
    if isinstance(found, Sweep):
        drawn = {"sweep.png": as_png(plots.plot_sweep(found))}
        fits = {fit.name: fit for outcome in found for fit in outcome.fits}
        found = replace(found[0], fits=tuple(fits.values()))
    else:
        drawn = {"outcome.png": as_png(plots.plot_outcome(found))}
    for first in range(0, len(found.fits), _RUNS_PER_PICTURE):
        runs = range(first, min(len(found.fits), first + _RUNS_PER_PICTURE))
        drawn[f"runs_{first + 1}-{runs.stop}.png"] = as_png(plots.plot_runs(found, runs))
    return drawn


def as_png(figure: Any) -> bytes:
    figure.savefig(buffer := io.BytesIO(), format="png")
    return buffer.getvalue()
