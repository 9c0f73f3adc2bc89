"""The consoles that files can be written for. Each has a module that ends in its record."""

from ..vendor import VENDORS, Vendor
from . import bruker, pulseq, spinq, varian

# No console plays it, so nothing needs a gap.
_JSON = Vendor(name="JSON", limits={"gap_s": 0.0}, has_gradients=True, render=None)
_ALL = (_JSON, bruker.BRUKER, varian.VARIAN, spinq.SPINQ, pulseq.PULSEQ)
VENDORS.update({vendor.name.lower(): vendor for vendor in _ALL})
