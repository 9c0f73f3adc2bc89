"""One spin's rotation in one step, and the polish's loops over those."""

from ..basics.arrays import Amplitudes, Indices, Reals, Waveform
from .cache import compiled, inlined


@inlined
def cosine_and_sinc(square: float) -> tuple[float, float]:
    """Of the angle with this square, from the (4, 4) Pade approximant of the exponential.

    They make a unitary at any angle, whose own angle errs by angle^9 / 25,401,600.
    """
    even, odd = 1 + square * (square / 1680 - 3 / 28), 1 / 2 - square / 84
    across = odd * odd * square
    norm = 1 / (even * even + across)
    return (even * even - across) * norm, 2 * even * odd * norm


@inlined
def cayley_klein(x: float, y: float, z: float) -> tuple[complex, complex]:
    """From half the rotation vector."""
    cosine, sinc = cosine_and_sinc(x * x + y * y + z * z)
    return complex(cosine, -sinc * z), complex(sinc * y, -sinc * x)


@compiled
def fill_rotations(xy: Waveform, channels: Indices, z: Reals, a: Amplitudes, b: Amplitudes) -> None:
    """Fills `a` and `b` (sample, spin), from half the rotation vectors.

    `xy` is (channel, sample), and `channels` and `z` are (spin,).
    """
    for sample in range(len(a)):
        for spin in range(len(z)):
            field = xy[channels[spin], sample]
            a[sample, spin], b[sample, spin] = cayley_klein(field.real, field.imag, z[spin])


@compiled
def add_field_slopes(
    xy: Waveform, channels: Indices, z: Reals, torques: Reals, slopes: Waveform
) -> None:
    """The derivative of the exponential map takes each torque to the `xy` of its channel.

    `torques` is (axis, row, spin), with one row before the first sample.
    """
    for sample in range(xy.shape[1]):
        for spin in range(len(z)):
            x, y = xy[channels[spin], sample].real, xy[channels[spin], sample].imag
            about_x, about_y = torques[0, sample + 1, spin], torques[1, sample + 1, spin]
            about_z, square = torques[2, sample + 1, spin], x * x + y * y + z[spin] * z[spin]
            cosine, sinc = cosine_and_sinc(square)
            across, crossed = sinc * cosine, sinc * sinc
            along = (
                (x * about_x + y * about_y + z[spin] * about_z) * (1 - across) / (square + 1e-12)
            )
            by_x = across * about_x + along * x + crossed * (z[spin] * about_y - y * about_z)
            by_y = across * about_y + along * y - crossed * (z[spin] * about_x - x * about_z)
            slopes[channels[spin], sample] += complex(by_x, by_y)
