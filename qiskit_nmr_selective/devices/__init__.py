"""Spectrometers that a backend can run on, and their calibration.

None of this has met real hardware.
"""

from ..calibration.result import Calibration
from ..export.run_queue import RunQueue
from .acquisition import Progress
from .device import Device
from .errors import DeviceError
from .folder import FolderDevice
from .simulated import SimulatedDevice
from .spinq_device import SpinQDevice

__all__ = [
    "Calibration",
    "Device",
    "DeviceError",
    "FolderDevice",
    "Progress",
    "RunQueue",
    "SimulatedDevice",
    "SpinQDevice",
]
