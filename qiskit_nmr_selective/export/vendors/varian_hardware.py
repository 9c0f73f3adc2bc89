"""The channels and limits of a Varian console, which both its sequence and its macro check."""

from collections.abc import Iterable
from typing import NamedTuple

from ...schedule import Gradient


class ChannelNames(NamedTuple):
    prefix: str  # of its statements
    hard_power: str  # never dpwr, at which a dataset may decouple for seconds
    number: str  # the ending of its dm and dpwr
    nucleus: str
    offset: str


CHANNELS = (
    ChannelNames("obs", "tpwr", "", "tn", "tof"),
    ChannelNames("dec", "pwxlvl", "", "dn", "dof"),
    ChannelNames("dec2", "pwx2lvl", "2", "dn2", "dof2"),
    ChannelNames("dec3", "", "3", "dn3", "dof3"),  # only for decoupling
)
GAUSS_PER_CM = 100  # in one T/m
FULL_DAC = 32_767  # a VNMRS keeps the low 16 bits of a gradient's level, so a higher one wraps
NO_CALIBRATION = "set gzcal or gcal to the gradient in G/cm for one DAC unit"
TOO_STRONG = "a gradient is too strong: export again with the gradient limit below %.4f T/m"
MAX_DECOUPLING_DB = 49  # the limit of many BioPack sequences


def strongest_gauss_per_cm(gradients: Iterable[Gradient]) -> str:
    return f"{GAUSS_PER_CM * max(abs(gradient.t_per_m) for gradient in gradients):.4f}"
