"""The compiled loops. Each module imports numba, so it waits until it is first asked for.

No loop checks an index or allocates: its caller makes the arrays that it fills.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import echo_moves as echo_moves
    from . import echo_trains as echo_trains
    from . import lanes as lanes
    from . import loops as loops
    from . import nonnegative as nonnegative
    from . import toggling as toggling
    from . import turns as turns
    from . import waveforms as waveforms
else:

    def __getattr__(name: str) -> Any:
        if find_spec(f".{name}", __name__) is None:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return import_module(f".{name}", __name__)
