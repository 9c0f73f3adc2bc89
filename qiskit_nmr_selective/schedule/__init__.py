"""The Schedule type: what the compilers write and the simulator and exporters read."""

from .budget import ErrorBudget, ErrorTerm
from .events import Delay, Gradient, Pulse
from .schedule import Schedule

__all__ = ["Delay", "ErrorBudget", "ErrorTerm", "Gradient", "Pulse", "Schedule"]
