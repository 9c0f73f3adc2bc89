"""Single pulses: shapes, the paper's rules, numerical design and the error model."""

from .paper.gaussian import GaussianPulse, gaussian_pulse, selective_sigma_s
from .paper.profile import excitation_profile
from .shapes.shape_files import read_shape

__all__ = [
    "GaussianPulse",
    "excitation_profile",
    "gaussian_pulse",
    "read_shape",
    "selective_sigma_s",
]
