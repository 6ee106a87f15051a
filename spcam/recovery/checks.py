"""Argument checks for the public functions."""

from numbers import Integral, Real

MAX_LENGTH = 2**31 - 1
"""The longest vector. A round lists every coordinate, which takes about 100 GB at this size."""


def whole(name: str, value: object, least: int, most: int | None = None) -> int:
    """`value` as an int, if it is a whole number in range."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    number = int(value)
    if number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}")
    if most is not None and number > most:
        raise ValueError(f"{name} must be at most {most}, not {number}")
    return number


def positive(name: str, value: object, below: float = float("inf")) -> float:
    """`value` as a float, if it lies strictly between 0 and `below`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not 0 < number < below:
        limit = "finite" if below == float("inf") else f"below {below:g}"
        raise ValueError(f"{name} must be above 0 and {limit}, not {value}")
    return number
