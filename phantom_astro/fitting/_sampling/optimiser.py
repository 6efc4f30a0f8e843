"""Maxima of a log density within bounds, from many starts at once.

A batch of rows costs little more than one row, so gradients and Hessians come from finite
differences: all the points of all the starts go into one call. Each Newton step is taken along the
Hessian's principal axes, as gradient / |curvature|. Six versions of it, from long to very short,
are tried together, which replaces a line search. A coordinate on a bound stays there while the
gradient points outwards.
"""

from typing import NamedTuple, cast

import numpy as np

from ..._boundary import FloatArray, Floats
from .moves import LogDensity
from .target import Domain, Target

# Longest Newton step to try along each principal axis, in units of the priors' widths.
_REACHES = np.array([1.0, 0.2, 0.05, 0.01, 1e-3, 1e-4])
_SHORTENINGS = np.array([1.0, 1.0, 1.0, 0.5, 0.3, 0.1])


class Peaks(NamedTuple):
    """Where each start ended, its log density, and minus the Hessian in units of prior width."""

    x: FloatArray
    log_p: FloatArray
    curvature: FloatArray


def maximise(
    log_density: LogDensity,
    starts: FloatArray,
    space: Domain,
    *,
    iterations: int = 40,
    tolerance: float = 1e-3,
    held: int | None = None,
    depth: float = np.inf,
) -> Peaks:
    """Newton's method with finite differences; one call of `log_density` serves all starts.

    A start ends when a step gains less than `tolerance`, or so little that a hundred such steps
    would leave it more than `depth` below the best. Coordinate number `held` stays put.
    """
    n, d = starts.shape
    x, log_p = starts.copy(), log_density(starts)
    curvature = np.tile(np.eye(d), (n, 1, 1))
    spacing = np.full((n, d), 1e-5)
    active = np.flatnonzero(np.isfinite(log_p))
    for _ in range(iterations):
        if not len(active):
            break
        here = x[active]
        slope, bend = _derivatives(log_density, here, spacing[active], space)
        curvature[active] = bend
        # Differences over a hundredth of the local width are clear of rounding and of skewness.
        diagonal = np.abs(np.diagonal(bend, axis1=1, axis2=2))
        spacing[active] = np.clip(0.01 / np.sqrt(diagonal + 1e-30), 1e-9, 1e-3)
        free = ~(((here <= space.low) & (slope < 0)) | ((here >= space.high) & (slope > 0)))
        if held is not None:
            free[:, held] = False
        values, vectors = np.linalg.eigh(bend * free[:, :, None] * free[:, None, :])
        pull = ((slope * free)[:, None, :] @ vectors).repeat(len(_REACHES), axis=1)
        # The absolute curvature makes saddles repel (Dauphin et al. 2014).
        along = pull / (np.abs(values)[:, None, :] + 1e-6) * _SHORTENINGS[:, None]
        along = np.clip(along, -_REACHES[:, None], _REACHES[:, None])
        steps = along @ vectors.transpose(0, 2, 1) * (free * space.width)[:, None, :]
        trials = np.clip(here[:, None, :] + steps, space.low, space.high)
        heights = log_density(trials.reshape(-1, d)).reshape(len(active), -1)
        choice = np.arange(len(active)), heights.argmax(axis=1)
        gain = heights[choice] - log_p[active]
        better = gain > 0
        x[active[better]], log_p[active[better]] = trials[choice][better], heights[choice][better]
        active = active[(gain > tolerance) & (log_p[active] + 100 * gain > log_p.max() - depth)]
    return Peaks(x, log_p, curvature)


def polish(
    target: Target, starts: FloatArray, rng: np.random.Generator
) -> tuple[FloatArray, float]:
    """The highest maximum near any of `starts`, also where it lies on a kink or an edge."""
    space = target.space
    if target.has_edges and np.any(target.with_barrier(1.0)(starts) < target(starts) - 0.1):
        # An interior-point method: the barrier is lowered in steps.
        inside = starts
        for weight in (0.3, 0.02, 0.001):
            inside = maximise(target.with_barrier(weight), inside, space, tolerance=weight / 30).x
        starts = np.concatenate([starts, inside])
    peaks = maximise(target, starts, space, tolerance=1e-7)
    top = peaks.log_p.argmax()
    x, log_p = peaks.x[top], peaks.log_p[top]
    # Newton's method stalls on a kink. A cloud that takes the shape of its best points does not.
    shape, failures = 0.2 * laplace_factors(peaks.curvature[top], space), 0
    for _ in range(60):
        sizes = np.exp(rng.uniform(-2, 1, (256, 1)))
        offsets = sizes * rng.standard_normal((256, len(x))) @ shape.T
        trials = np.clip(x + offsets, space.low, space.high)
        heights = target(trials)
        elite = np.argsort(-heights)[:48]
        failures = 0 if heights[elite[0]] > log_p + 1e-4 else failures + 1
        if heights[elite[0]] > log_p:
            x, log_p = trials[elite[0]], heights[elite[0]]
        if failures == 3:
            break
        triangle = cast(FloatArray, np.linalg.qr(offsets[elite], mode="r"))
        shape = triangle.T * (2.0 if not failures else 1.0) / 48**0.5
    return x, float(log_p)


def laplace_factors(curvature: FloatArray, space: Domain) -> FloatArray:
    """Cholesky factors of the Gaussians that match peaks, kept no wider than the priors."""
    values, vectors = np.linalg.eigh(curvature)
    roots = vectors / np.sqrt(np.abs(values) + 12.0)[..., None, :]
    triangle = np.linalg.qr(np.swapaxes(roots, -1, -2), mode="r")
    return space.width[:, None] * np.swapaxes(triangle, -1, -2)


def _derivatives(
    log_density: LogDensity, x: FloatArray, spacing: FloatArray, space: Domain
) -> tuple[Floats, Floats]:
    """The gradient and minus the Hessian, in units of the priors' widths."""
    n, d = x.shape
    rows, columns = np.triu_indices(d, 1)
    eye = np.eye(d)
    stencil = np.concatenate([np.zeros((1, d)), eye, -eye, eye[rows] + eye[columns]])
    step = spacing * space.width
    centre = np.clip(x, space.low + 1.01 * step, space.high - 1.01 * step)
    points = centre[:, None, :] + stencil * step[:, None, :]
    f = log_density(points.reshape(-1, d)).reshape(n, -1)
    f = f[:, 1:] - f[:, :1]
    up, down, both = f[:, :d], f[:, d : 2 * d], f[:, 2 * d :]
    bend = np.empty((n, d, d))
    bend[:, rows, columns] = bend[:, columns, rows] = up[:, rows] + up[:, columns] - both
    bend[:, np.arange(d), np.arange(d)] = -(up + down)
    bend /= spacing[:, :, None] * spacing[:, None, :]
    slope = (up - down) / (2 * spacing)
    # Beside a forbidden region the differences are infinite, and say nothing.
    return np.where(np.isfinite(slope), slope, 0.0), np.where(np.isfinite(bend), bend, 0.0)
