"""Choosing a solver, and putting the problem into the units and channels that it expects."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spcam import checks
from spcam.errors import InputError
from spcam.masks import Measured
from spcam.reconstruct.problem import Problem
from spcam.reconstruct.tv import total_variation
from spcam.types import Array, Json, Shape

METHODS = ("best", "tv", "wavelet", "linear")


def reconstruct(
    measured: Sequence[Measured], method: str = "best", *, wavelet: str | None = None, found: Json | None = None
) -> Array:
    """image[channels, rows, cols]. `found` is a sparse search's own result, which "best" and "linear" just invert."""
    checks.choice("the reconstruction method", method, METHODS)
    if wavelet is not None and method != "wavelet":
        raise InputError(f"a wavelet goes with the reconstruction method 'wavelet', not {method!r}")
    if found is not None and method in ("best", "linear"):
        return _synthesise(measured[0].rows.shape, measured[0].values.shape[1], found)
    problem = Problem.of(measured)
    start = problem.inverse()
    unit = 4 * start.std()
    if method == "linear" or not unit:
        return start
    problem = replace(problem, values=problem.values / unit, variance=problem.variance / unit**2)
    if method == "wavelet":
        from spcam.reconstruct.l1 import wavelet_l1

        return unit * wavelet_l1(problem, start / unit, wavelet or "sym4").astype(float)
    return unit * total_variation(problem, start / unit).astype(float)


def _synthesise(shape: Shape, channels: int, found: Json) -> Array:
    from spcam.wavelets import Basis

    basis = Basis(shape, found["wavelet"], found["levels"])
    coefficients = np.zeros((channels, basis.padded[0] * basis.padded[1]))
    coefficients[:, np.array(found["indices"], int)] = np.reshape(found["values"], (-1, channels)).T
    return basis.synthesise(coefficients.reshape(channels, *basis.padded)) + np.reshape(found["background"], (-1, 1, 1))
