"""Reads the values of flags. A bad one is shown with its flag, and in the flag's unit."""

import re
from argparse import ArgumentTypeError
from collections.abc import Callable

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from ..basics import checks, limits

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_PAULI_TERM = re.compile(rf"([-+])(?:({_NUMBER})\*?)?([IXYZ]+)")


def checked(check: Callable[[float, str], float]) -> Callable[[str], float]:
    def convert(text: str) -> float:
        try:
            number = int(text) if text.isdecimal() else float(text)
        except ValueError:
            raise ArgumentTypeError(f"expected a number, not {text!r}") from None
        try:
            return check(number, "it")
        except ValueError as error:
            raise ArgumentTypeError(str(error)) from None

    return convert


finite, positive = checked(checks.finite), checked(checks.positive)
non_negative, whole = checked(checks.non_negative), checked(checks.whole)
count = checked(lambda value, field: checks.whole(value, field, 1))


def divided(number: Callable[[str], float], factor: float) -> Callable[[str], float]:
    return number if factor == 1 else lambda text: number(text) / factor


def several(convert: Callable[[str], object]) -> Callable[[str], list[object]]:
    return lambda text: [convert(item) for item in text.split(",")]


def per_channel(number: Callable[[str], float]) -> Callable[[str], float | dict[str, float]]:
    def convert(text: str) -> float | dict[str, float]:
        if "=" not in text:
            return number(text)
        items = (item.partition("=") for item in text.split(","))
        return {isotope: number(value) for isotope, _, value in items}

    return convert


def pauli_sum(text: str) -> SparsePauliOp:
    """Such as "XZ" or "0.5*XY - 0.5*ZZ"."""
    signed = "".join(text.upper().split())
    signed = "+" * (not signed.startswith(("+", "-"))) + signed
    terms = [
        (letters, float(sign + (size or "1")))
        for sign, size, letters in _PAULI_TERM.findall(signed)
    ]
    if _PAULI_TERM.sub("", signed) or len({len(letters) for letters, _ in terms}) != 1:
        raise ArgumentTypeError(
            f"expected a sum such as XZ or 0.5*XY-0.5*ZZ, with a letter for each qubit in every "
            f"term, not {text!r}"
        )
    return SparsePauliOp.from_list(terms)


def swept_parameter(text: str) -> tuple[str, list[float]]:
    """From "theta=0.1,0.2", or from "theta=first:last:count"."""
    name, _, values = text.rpartition("=")
    if not name or values.count(":") not in (0, 2):
        raise ArgumentTypeError(
            f"expected NAME=FIRST:LAST:COUNT, or NAME=VALUE,VALUE and so on, not {text!r}"
        )
    if ":" not in values:
        return name, list(map(finite, values.split(",")))
    first, last, points = values.split(":")
    if count(points) > limits.MAX_SWEEP_POINTS:
        raise ArgumentTypeError(f"a sweep has at most {limits.MAX_SWEEP_POINTS:,} points")
    return name, np.linspace(finite(first), finite(last), int(count(points))).tolist()
