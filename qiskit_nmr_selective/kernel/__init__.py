"""The compiled loops. Each module imports numba, so it waits until it is first asked for.

No loop checks an index or allocates: its caller makes the arrays that it fills.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import echo_moves, echo_trains, lanes, loops, nonnegative, toggling, turns, waveforms

__all__ = [
    "echo_moves",
    "echo_trains",
    "lanes",
    "loops",
    "nonnegative",
    "toggling",
    "turns",
    "waveforms",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return import_module(f".{name}", __name__)
