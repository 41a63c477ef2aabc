"""Weighted sums of covariances, Σ C(|s₀ − s|, t₀ − t) · weights(s, t), by the quickest route."""

from collections.abc import Iterator

import numpy as np
import scipy

from xfkrig.models.spacetime import Product, SpaceTimeModel
from xfkrig.solvers.spacetime.interface import FromDistances
from xfkrig.solvers.spacetime.steps import even_step, runs
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.memory import blocks


def covariance_sums(model: SpaceTimeModel, times: Floats, weights: Floats, positions: Floats) -> FromDistances:
    """The sums for weights (r, n_sites, n_times), as a function of the targets' distances."""
    if product := model._product():
        return _ProductSums(product, times, weights, positions)
    if (step := even_step(times)) and weights.any(axis=0).mean() > 0.05:
        return ConvolvedSums(model, float(times[0]), step, weights, positions)
    return _DirectSums(model, times, weights, positions)


class _ProductSums:
    def __init__(self, product: Product, times: Floats, weights: Floats, positions: Floats) -> None:
        self.space = product.space
        if even_step(times) and np.array_equal(times, positions):
            row, curves = product.time.covariance(times - times[0]), weights.reshape(-1, len(times))
            in_time = scipy.linalg.matmul_toeplitz(row, curves.T).T.reshape(weights.shape)
        else:
            used = np.flatnonzero(weights.any(axis=(0, 1)))
            curves = weights[..., used]
            lags = (times[used, None] - positions[part] for part in blocks(len(positions), len(times)))
            in_time = np.concatenate([curves @ product.time.covariance(block) for block in lags], axis=-1)
        self.by_site = product.scale * in_time + product.additive * weights.sum(axis=2, keepdims=True)
        self.level = product.additive * in_time.sum(axis=1, keepdims=True)

    def __call__(self, distances: Floats) -> Floats:
        return np.asarray(self.space.covariance(distances) @ self.by_site + self.level)


class ConvolvedSums:
    """The sums on even times, where that over time is a convolution, done by FFT for each run of positions."""

    def __init__(self, model: SpaceTimeModel, start: float, step: float, weights: Floats, positions: Floats) -> None:
        self.model, self.step, self.n_positions = model, step, len(positions)
        self.n_fields, _, self.n_times = weights.shape
        self.runs = runs((positions - start) / step)
        self.size = scipy.fft.next_fast_len(self.n_times + max(len(run) for _, run in self.runs) - 1, real=True)
        self.spectrum = np.ascontiguousarray(scipy.fft.rfft(weights, self.size).transpose(2, 1, 0))

    def __call__(self, distances: Floats) -> Floats:
        result = np.empty((self.n_fields, len(distances), self.n_positions))
        for part in blocks(len(distances), self.size * max(distances.shape[1], self.n_fields)):
            for first, run in self.runs:
                lags = self.step * (first + np.arange(1 - self.n_times, len(run)))
                kernel = scipy.fft.rfft(self.model.covariance(distances[part, :, None], lags), self.size)
                spectrum = np.ascontiguousarray(kernel.transpose(2, 0, 1)) @ self.spectrum
                result[:, part, run] = scipy.fft.irfft(spectrum.T, self.size)[..., self.n_times - 1 : len(lags)]
        return result


class _DirectSums:
    def __init__(self, model: SpaceTimeModel, times: Floats, weights: Floats, positions: Floats) -> None:
        self.sites, columns = np.nonzero(weights.any(axis=0))
        self.model, self.times, self.positions = model, times[columns], positions
        self.weights = weights[:, self.sites, columns]

    def __call__(self, distances: Floats) -> Floats:
        result = np.empty((len(distances) * len(self.positions), len(self.weights)))
        for part, covariances in covariances_to_cells(self.model, distances, self.positions, self.sites, self.times):
            result[part] = covariances @ self.weights.T
        return result.T.reshape(len(self.weights), len(distances), -1)


def covariances_to_cells(
    model: SpaceTimeModel, distances: Floats, positions: Floats, sites: Ints, times: Floats
) -> Iterator[tuple[slice, Floats]]:
    """The covariances from blocks of flattened (target, position) pairs to the cells at these sites and times."""
    targets, columns = np.divmod(np.arange(len(distances) * len(positions)), len(positions))
    for part in blocks(len(targets), len(sites)):
        yield part, model.covariance(distances[targets[part, None], sites], positions[columns[part], None] - times)
