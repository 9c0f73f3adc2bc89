"""Spectrometer files from a Schedule or an Experiment.

None of them has been loaded on a console.
"""

from . import vendors  # noqa: F401 (it fills the table of vendors)
from .console import Console
from .formats import export
from .phase_check import phase_check_schedule

__all__ = ["Console", "export", "phase_check_schedule"]
