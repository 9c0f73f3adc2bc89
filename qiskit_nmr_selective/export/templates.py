"""What the template datasets of a queue must have in common.

An isotope is observed in one template, and pulsed on another channel in the others. A calibration
measures it only where it is observed, so the other channels must have the same power and offset.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

POWER_TOLERANCE = 0.005  # as a share; it turns a 180-degree pulse by half a degree more
OFFSET_TOLERANCE_HZ = 0.15  # a Varian sets an offset in steps of 0.1 Hz


class TemplateChannel(NamedTuple):
    """Both are counted from 0."""

    template: int
    position: int


def pulsed_channels(
    templates: list[list[str]], pulsed: Collection[str]
) -> Iterator[tuple[str, TemplateChannel, list[TemplateChannel]]]:
    """Each pulsed isotope, its channel in its own template or else in the first, and its others.

    `templates` has each template's isotopes by channel.
    """
    for isotope in pulsed:
        channels = [TemplateChannel(k, wiring.index(isotope)) for k, wiring in enumerate(templates)]
        own, *others = sorted(channels, key=lambda channel: channel.position > 0)
        yield isotope, own, others
