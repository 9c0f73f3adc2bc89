"""The options of `NMRBackend.run`, which differ between a simulation and a device."""

from collections.abc import Iterable, Mapping
from typing import Any

from qiskit.providers import Options

from ..basics import checks, limits
from ..basics.warning import warn

ASSUMPTIONS = ("ground_state", "z_readout")  # the options of `run` that are those of `schedule`
SIMULATION_OPTIONS: dict[str, Any] = {
    "relaxation": False,
    "rf_scale": 1.0,
    "offset_errors_hz": None,
}
EXPERIMENT_OPTIONS = {
    "preparation": None,
    "line_width_hz": None,
    "recycle_s": None,
    "scans": 1,
    "mitigate": False,
}


def default_options(has_device: bool) -> Options:
    own = {"folder": None, **EXPERIMENT_OPTIONS} if has_device else SIMULATION_OPTIONS
    return Options(
        shots=1024,
        memory=False,
        seed_simulator=None,
        ground_state=False,
        z_readout=False,
        executor=None,
        **own,
    )


def chosen_options(usual: Options, given: Mapping[str, Any]) -> dict[str, Any]:
    """The backend's options, with those of one call in their place."""
    own = without_none(given)
    refuse_simulation(key for key in own if key in SIMULATION_OPTIONS and key not in usual)
    if "mitigate" not in usual:
        refuse_mitigation(own.pop("mitigate", False))
    # Qiskit Experiments always names its level of measurement, and 2 is counts.
    understood = {*usual, "mitigate", *(["meas_level"] if given.get("meas_level") == 2 else [])}
    if unknown := sorted(set(given) - understood):
        message = f"ignoring unknown options {unknown}; the options are {sorted(usual)}"
        warn(message, category=UserWarning)
    chosen = {**usual, **own}
    chosen["shots"] = shots = checks.whole(chosen["shots"], "shots", 1)
    limits.require_at_most(shots, limits.MAX_SHOTS, "shots", "NMREstimator is exact.")
    if chosen["seed_simulator"] is not None:
        chosen["seed_simulator"] = checks.whole(chosen["seed_simulator"], "seed_simulator")
    return chosen


def refuse_simulation(options: Iterable[str]) -> None:
    """For the options of a simulation that were given along with a device."""
    if names := sorted(options):
        raise ValueError(
            f"only a simulation can honour {' and '.join(names)}, and this backend runs on a "
            "device. Leave that out; a SimulatedDevice takes such settings when it is made."
        )


def refuse_mitigation(mitigate: Any) -> None:
    """For a backend without a device."""
    if mitigate:
        raise ValueError(
            "mitigate=True corrects measured data, and this backend has no device. Give it "
            "device=SimulatedDevice(), or simulate and analyse backend.experiment(...)."
        )


def without_none(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}
