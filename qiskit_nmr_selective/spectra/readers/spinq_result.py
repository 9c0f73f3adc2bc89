"""The result that a SpinQ device returns."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...basics import checks, files
from ...basics.arrays import Reals
from ...molecule.isotopes import canonical_isotope
from ...schedule.spectrometer import SPINQ_CHANNELS
from ...simulation import Signal
from ..clipping import is_clipped
from .recording import checked_points

_USUAL_DWELL_S = 30e-6  # its rates are 10 to 100 kHz, which tells the unit of its axis
_AXIS_UNITS_S = np.array([1, 1e-3, 1e-6, 1e-9])
_AXIS_SLACK = 2.5  # in points; the end of an axis may be counted in several ways
_LONGEST_WAIT_S = 1000  # the client's own description says microseconds, so more is in doubt


def read_spinq(data: Any, isotope: str | None) -> Signal:
    """From the whole result, or from any part of it that holds `fidRe` and `fidIm`."""
    settings: dict[str, Any] = {}
    records = list(_records(data))
    for record in records:
        settings |= record
        if isinstance(record.get("params"), str):
            settings |= checks.record(files.parse_json(record["params"]), "params")
    _require_usable(settings)
    charts = [record for record in records if "fidRe" in record and "fidIm" in record]
    if len(charts) != 1:
        raise ValueError(f"it must hold one fidRe and one fidIm, but has {len(charts)} pairs")
    try:
        real, imaginary = np.array([charts[0]["fidRe"], charts[0]["fidIm"]], float)
    except (TypeError, ValueError, OverflowError):
        raise ValueError("fidRe and fidIm must be equally long lists of numbers") from None
    times = None
    if real.ndim == 2 and real.shape[1] == 2:  # points, as [time, value]
        times, real, imaginary = real[:, 0], real[:, 1], imaginary[:, 1]
    if real.ndim != 1 or len(real) < 2:
        raise ValueError("fidRe and fidIm must be lists of values, or of [time, value]")
    dwell_s = _dwell_s(times, settings)
    if isotope is None and settings.get("samplePath") in (0, 1):
        isotope = SPINQ_CHANNELS[int(settings["samplePath"])]
    elif isotope is None:
        raise ValueError(
            'it does not name its channel. Add "samplePath", 0 for 1H or 1 for 31P, '
            "or pass isotope."
        )
    fid = checked_points(real + 1j * imaginary)
    return Signal(
        canonical_isotope(isotope),
        0.0,
        dwell_s,
        fid,
        recycle_s=_recycle_s(settings),
        clipped=is_clipped(fid),
    )


def _dwell_s(times: Reals | None, settings: Mapping[str, Any]) -> float:
    """`sampleFre` is only what the device was asked for, so an axis that differs overrules it."""
    asked_s = None
    if "sampleFre" in settings:
        asked_s = 1 / checks.positive(settings["sampleFre"], "sampleFre")
    if times is None or (np.diff(times) == 1).all():  # such an axis only counts the points
        if asked_s is None:
            raise ValueError('it has no times. Add the sampling rate in Hz, as "sampleFre".')
        return asked_s
    step = checks.positive((times[-1] - times[0]) / (len(times) - 1), "the step of its times")
    if not (abs(times - times[0] - step * np.arange(len(times))) < step).all():
        raise ValueError("its times are not evenly spaced, so points are lost. Play the run again.")
    dwells_s = step * _AXIS_UNITS_S
    dwell_s = float(dwells_s[np.argmin(abs(np.log(dwells_s / (asked_s or _USUAL_DWELL_S))))])
    return asked_s if asked_s and abs(dwell_s / asked_s - 1) * len(times) < _AXIS_SLACK else dwell_s


def _require_usable(settings: Mapping[str, Any]) -> None:
    state = settings.get("state")
    if state == "FAILED" or settings.get("isTerminated"):
        raise ValueError("its task failed or was terminated on the device. Play the run again.")
    if state in ("PENDING", "RUNNING"):
        raise ValueError(f"its task was still {state}. Save the result once it has finished.")
    if settings.get("makePps") or settings.get("state_initialization"):
        raise ValueError(
            "the device made its own pseudo-pure state first (makePps), but a run must start from "
            "equilibrium. Play it again with state_initialization=False and type_setting=0."
        )


def _recycle_s(settings: Mapping[str, Any]) -> float | None:
    """A result has the client's `relaxation_delay` as `relaxation_time`; 0 if it was not set."""
    wait = settings.get("relaxation_time", settings.get("relaxation_delay"))
    return float(wait) if isinstance(wait, int | float) and 0 < wait <= _LONGEST_WAIT_S else None


def _records(data: Any) -> Iterator[Mapping[str, Any]]:
    """Every JSON object, at any depth."""
    if isinstance(data, Mapping):
        yield data
    if isinstance(data, Mapping | list):
        for item in data.values() if isinstance(data, Mapping) else data:
            yield from _records(item)
