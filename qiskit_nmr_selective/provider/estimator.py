"""Expectation values as an ensemble gives them: without shot noise."""

from collections.abc import Iterable
from concurrent.futures import Executor
from copy import deepcopy
from typing import Any

from qiskit.primitives import BaseEstimatorV2, BasePrimitiveJob
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from ..basics.files import PathLike
from ..simulation.dynamics import OffsetErrors, RFScale
from .backend import NMRBackend


class NMREstimator(BaseEstimatorV2):
    """Expectation values after each transpiled circuit's pulses, simulated from |0...0>.

    There is no shot noise, so any precision is met and `stds` is 0. The backend compiles the
    pulses. `rf_scale`, `offset_errors_hz`, `relaxation` and `executor` are those of `evolve`.

    If the backend has a device, the values are measured instead, and the first three are refused.
    All the pubs of a call make one experiment, with the backend's options. `stds` then holds the
    standard errors, whatever the precision, and the metadata the "outcomes" and their "warnings".
    Each call's runs are kept in a new folder within `folder`, numbered from 1. `mitigate` is that
    of `NMRBackend.experiment`, and by default the backend's option.
    """

    def __init__(
        self,
        backend: NMRBackend,
        *,
        rf_scale: RFScale = 1.0,
        offset_errors_hz: OffsetErrors = None,
        relaxation: bool = False,
        executor: Executor | None = None,
        folder: PathLike | None = None,
        mitigate: bool | None = None,
    ) -> None:
        physics = {"rf_scale": rf_scale, "offset_errors_hz": offset_errors_hz}
        given = physics | {
            "relaxation": relaxation,
            "executor": executor,
            "folder": folder,
            "mitigate": mitigate,
        }
        self._estimate = backend._runner.estimator(backend, given)

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> BasePrimitiveJob:
        coerced = [EstimatorPub.coerce(pub, precision or 0.0) for pub in pubs]
        return self._estimate(deepcopy(coerced))  # the user may change them
