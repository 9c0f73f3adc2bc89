"""Looks for one more peak in what a fit leaves: a foreign line, or a part of every line's shape."""

from typing import NamedTuple

import numpy as np
import scipy

from ...basics.arrays import Amplitudes, Reals
from ...simulation import Signal
from .noise import noise_level, power_of
from .regions import Regions, distances_hz, rate_of, real_parts

_FOREIGN_WIDTHS, _COMPONENT_WIDTHS = (1 / 3, 1, 3, 9), (1 / 3, 1, 3)  # over the lines' own
_WIDEST_FOREIGN = 1 / 3  # of its distance from a line; a wider one could be that line's foot
_SHARP = 4  # a peak is so many times sharper than the median top, which is noise
_PLACES_TRIED = 3  # inside the regions, and as many outside
_DOMINANT, _DOMINANT_MARGINS = 10, 10  # in height; and how far from the lines that matters
# A peak that the fit can already follow to within this share of its power adds little to it.
_FOLLOWED = 0.003
# A wider filter would merge the lines of a doublet.
_WIDTHS_TRIED_HZ = np.geomspace(2, 128 * 2**0.5, 14)
_NARROW_SHARE = 0.75  # of the best filter's peak; under the narrowest, a line of 10 Hz keeps less
_ABOVE_NOISE = 6  # noise alone gives no peak of this height


class Peak(NamedTuple):
    """`power` is what it would explain of the residual."""

    power: float = 0.0
    offset_hz: float = 0.0
    width_hz: float = 0.0
    amplitude: complex = 0

    @property
    def rate(self) -> complex:
        return rate_of(self.offset_hz, self.width_hz)


class Residual(NamedTuple):
    """`values` is (point,). `span` is an orthonormal basis of the fit's `real_parts`."""

    regions: Regions
    values: Amplitudes
    span: Reals | None = None

    def peak(self, spectrum: Amplitudes, offset_hz: float, width_hz: float) -> Peak:
        """The best complex multiple of that spectrum."""
        spectrum = self.regions.without_baseline(spectrum)
        columns = real_parts(np.outer(spectrum, [1, 1j]))
        ridge = _FOLLOWED * power_of(spectrum) or 1.0
        if self.span is not None:
            columns = columns - self.span @ (self.span.T @ columns)
        overlaps = columns.T @ real_parts(self.values)
        parts = np.linalg.solve(columns.T @ columns + ridge * np.eye(2), overlaps)
        return Peak(float(overlaps @ parts), offset_hz, width_hz, complex(*parts))


def apparent_width_hz(signal: Signal) -> float:
    """Of the strongest peak, roughly: that of the filter which suits it best.

    It is 0 for noise alone, and for a crowd of narrow lines, which a wide filter would merge.
    """
    windows = np.exp(-np.pi * np.outer(_WIDTHS_TRIED_HZ, signal.times_s))
    heights = abs(scipy.fft.fft(windows * signal.fid)).max(1) / np.linalg.norm(windows, axis=1)
    is_seen = heights.max() > _ABOVE_NOISE * noise_level(signal.fid)
    is_wide = heights[0] < _NARROW_SHARE * heights.max()
    return float(_WIDTHS_TRIED_HZ[np.argmax(heights)]) if is_seen and is_wide else 0.0


def dominant_lines(regions: Regions, whole: Amplitudes, width_hz: float) -> list[complex]:
    """The rates of those outside the regions that are far taller than anything at a wanted line."""
    sizes, near = abs(whole), distances_hz(regions.offsets_hz, regions.lines_hz) < 2 * width_hz
    least = _DOMINANT * np.ptp(sizes[regions.bins[near]]) if near.any() else np.inf
    bins, others_hz = regions.outside()
    # The transform wraps around at the carrier.
    tops = (
        scipy.signal.find_peaks(scipy.fft.fftshift(sizes), prominence=least)[0] - len(sizes) // 2
    ) % len(sizes)
    found = np.isin(bins, tops) & regions.holds(others_hz, _DOMINANT_MARGINS)
    harm = sizes[bins[found]] / distances_hz(others_hz[found], regions.lines_hz) ** 3
    return [rate_of(hz, width_hz) for hz in others_hz[found][np.argsort(-harm)[:_PLACES_TRIED]]]


def foreign_line(residual: Residual, whole: Amplitudes, width_hz: float, apart_hz: float) -> Peak:
    """The best single line at least `apart_hz` from the wanted ones, which are `width_hz` wide.

    It may lie outside the regions, where `whole`, the FID's transform, shows it.
    """
    regions = residual.regions
    heights = scipy.ndimage.uniform_filter1d(
        abs(residual.values), max(1, round(width_hz / regions.step_hz))
    )
    tops = scipy.signal.find_peaks(np.pad(heights, 1))[0] - 1
    tops = tops[distances_hz(regions.offsets_hz[tops], regions.lines_hz) >= apart_hz]
    places_hz = [*regions.offsets_hz[tops[np.argsort(-heights[tops])[:_PLACES_TRIED]]]]

    bins, others_hz = regions.outside()
    sizes = abs(whole)
    is_top = (sizes[bins] > sizes[bins - 1]) & (sizes[bins] > sizes[(bins + 1) % len(sizes)])
    bins, others_hz = bins[is_top], others_hz[is_top]
    # A baseline leaves only the curvature of a tail, which falls as the third power.
    bends = abs(whole[bins] - whole[bins - 1]) + abs(whole[bins] - whole[(bins + 1) % len(whole)])
    harm = bends * (bends > _SHARP * np.median(bends)) if len(bins) else bends
    harm = harm / distances_hz(others_hz, regions.lines_hz) ** 3
    places_hz += [others_hz[k] for k in np.argsort(-harm)[:_PLACES_TRIED] if harm[k]]

    peaks = [Peak()]
    aways_hz = distances_hz(np.array(places_hz), regions.lines_hz)
    for place_hz, widest_hz in zip(places_hz, _WIDEST_FOREIGN * aways_hz, strict=True):
        widths_hz = np.unique(np.minimum(width_hz * np.array(_FOREIGN_WIDTHS), widest_hz))
        spectra = regions.shapes(np.array([rate_of(place_hz, hz) for hz in widths_hz]))
        peaks += map(residual.peak, spectra.T, [place_hz] * len(widths_hz), widths_hz)
    return max(peaks, key=lambda peak: peak.power)


def shape_component(
    residual: Residual, rates: Amplitudes, amplitudes: Amplitudes, width_hz: float, most_hz: float
) -> Peak:
    """The best copy of all these lines together, moved by up to `most_hz` and of another width.

    The peak's `width_hz` is that of a copy of a line whose own is `width_hz`.
    """
    regions = residual.regions

    def copy(offset_hz: float, factor: float) -> Amplitudes:
        moved = factor * rates.real + 1j * (rates.imag + 2 * np.pi * offset_hz)
        return regions.shapes(moved) @ amplitudes

    def in_time(values: Amplitudes) -> Amplitudes:
        whole = np.zeros(regions.points, complex)
        whole[regions.bins] = values
        return scipy.fft.ifft(whole)

    offsets_hz, left = scipy.fft.fftfreq(regions.points, regions.dwell_s), in_time(residual.values)
    peaks, is_near = [], abs(offsets_hz) <= min(most_hz, 2 * regions.margin_hz)
    for factor in _COMPONENT_WIDTHS:
        overlaps = abs(
            scipy.fft.fft(left * in_time(regions.without_baseline(copy(0, factor))).conj())
        )
        best_hz = offsets_hz[np.argmax(overlaps * is_near)]
        for offset_hz in (best_hz, -width_hz, width_hz):
            peaks.append(residual.peak(copy(offset_hz, factor), offset_hz, factor * width_hz))
    return max(peaks, key=lambda peak: peak.power)
