"""Choosing a solver, and putting the problem into the units and channels that it expects."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spcam import checks
from spcam.errors import InputError
from spcam.masks import Measured
from spcam.reconstruct import patches
from spcam.reconstruct.noise import refine_noise
from spcam.reconstruct.problem import Problem
from spcam.reconstruct.smooth import contrast_unit, smooth_start
from spcam.reconstruct.tv import total_variation
from spcam.types import Array, Json, Shape

METHODS = ("best", "tv", "wavelet", "linear")
DEFAULT_WAVELET = "sym4"

# This many channels share their edges and groups of patches in one solve.
JOINT_CHANNELS = 4
# Components of a spectrum beyond this many are only interpolated.
SOLVED_COMPONENTS = 32
# A picture whose negative part is more than this share of its light is taken to be signed.
MAX_NEGATIVE = 0.5


def reconstruct(
    measured: Sequence[Measured], method: str = "best", *, wavelet: str | None = None, found: Json | None = None
) -> Array:
    """image[channels, rows, cols]. `found` is a sparse search's own result, which "best" and "linear" just invert."""
    checks.choice("the reconstruction method", method, METHODS)
    if wavelet is not None and method != "wavelet":
        raise InputError(f"a wavelet goes with the reconstruction method 'wavelet', not {method!r}")
    if found is not None and method in ("best", "linear"):
        return _synthesise(measured[0].rows.shape, measured[0].values.shape[1], found)
    if method == "wavelet":
        from spcam.wavelets import Basis

        wavelet = Basis(measured[0].rows.shape, wavelet or DEFAULT_WAVELET).wavelet
    problem = Problem.of([refine_noise(one) for one in measured])
    if method == "linear" or not np.isfinite(problem.variance).any():
        return problem.inverse()
    if len(problem.values) <= JOINT_CHANNELS:
        return _solve(problem, method, wavelet, is_light=True)
    return _solve_spectrum(problem, method, wavelet)


def _solve(problem: Problem, method: str, wavelet: str | None, is_light: bool) -> Array:
    """Solve for a few channels together, with the mean taken out and the contrast made that of a photograph."""
    image = problem.clear_inverse()
    level, unit = image.mean((1, 2), keepdims=True), contrast_unit(image)
    if unit <= 1e-9 * np.abs(level).max():
        return image
    values = (problem.values - problem.rows.apply(np.broadcast_to(level, image.shape))) / unit
    problem = replace(problem, values=values, variance=problem.variance / unit**2)
    start = smooth_start(problem, (image - level) / unit)
    if method == "smooth":
        solved = start
    elif wavelet is not None:
        from spcam.reconstruct.l1 import wavelet_l1

        solved = wavelet_l1(problem, start, wavelet)
    else:
        solved = total_variation(problem, start)
    if method == "best" and min(image.shape[1:]) >= patches.MIN_SIDE:
        # Light is never negative, unless the readings have an offset or a sign that nobody has told us of.
        positive = is_light and np.all(
            np.minimum(solved * unit + level, 0).mean((1, 2)) > -MAX_NEGATIVE * level.ravel()
        )
        solved = patches.non_local(problem, solved, (-level / unit).astype(np.float32) if positive else None)
    return level + unit * solved.astype(float)


def _solve_spectrum(problem: Problem, method: str, wavelet: str | None) -> Array:
    """Solve for the channels' principal components, with less effort for the weaker, and drop those that are noise."""
    channels, rows = problem.values.shape
    directions, strength, _ = np.linalg.svd(problem.values / np.sqrt(problem.variance), full_matrices=False)
    # The singular values of pure unit noise end at the sum of the roots of the matrix's sides.
    count = max(int(np.sum(strength > np.sqrt(channels) + np.sqrt(rows))), 1)
    components = np.empty((count, *problem.rows.shape))
    for first in range(0, count, JOINT_CHANNELS):
        part = np.s_[first : min(first + JOINT_CHANNELS, count)]
        effort = method if not first else "smooth" if first >= SOLVED_COMPONENTS else method.replace("best", "tv")
        values = directions[:, part].T @ problem.values
        components[part] = _solve(replace(problem, values=values), effort, wavelet, is_light=False)
    return np.tensordot(directions[:, :count], components, 1)


def _synthesise(shape: Shape, channels: int, found: Json) -> Array:
    from spcam.wavelets import Basis

    basis = Basis(shape, found["wavelet"], found["levels"])
    coefficients = np.zeros((channels, basis.padded[0] * basis.padded[1]))
    coefficients[:, np.array(found["indices"], int)] = np.reshape(found["values"], (-1, channels)).T
    return basis.synthesise(coefficients.reshape(channels, *basis.padded)) + np.reshape(found["background"], (-1, 1, 1))
