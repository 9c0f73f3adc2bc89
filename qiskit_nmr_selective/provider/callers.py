"""Tells whether one of Qiskit's primitives is calling `run`.

They hide the job from their user, split one request into several, and pass nothing that tells them
from a direct call. So only the stack can show it.
"""

from traceback import walk_stack

SAMPLER, ESTIMATOR = "backend_sampler_v2", "backend_estimator_v2"  # their modules


def calling_primitive() -> str | None:
    """The sampler goes through the estimator's module too, so it is looked for first."""
    modules = {frame.f_globals.get("__name__") for frame, _ in walk_stack(None)}
    return next((m for m in (SAMPLER, ESTIMATOR) if f"qiskit.primitives.{m}" in modules), None)
