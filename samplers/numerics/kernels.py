"""The covariance of a Gaussian process, as a weighted sum of simple ones.

A point is given in several *views*, each a row of standardized numbers: its normal scores first, and then,
say, its physical inputs. A model is often simple in one of them. The terms are

- a constant; and in each view, a linear function and a sum of squares with a factor for each;
- the squared length of the scores, and a full quadratic in each of the first two views;
- Gaussian kernels of six lengths, on the scores.

The full quadratic in the scores, and the Gaussian kernels, see them through a `metric`, which
shrinks the directions that do not matter.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from samplers.core.arrays import Array

Views = Sequence[Array]
LENGTHS = 2.0 ** np.arange(1, -5, -1)  # where the points' root mean square distance from 0 is 1


def features_of(views: Views) -> list[Array]:
    """For each term that is a product of features, those features."""
    scores = views[0]
    found = [np.ones((len(scores), 1)), (scores * scores).mean(axis=1, keepdims=True)]
    for view in views:
        found += [view / np.sqrt(view.shape[1]), view * view / np.sqrt(view.shape[1])]
    return found


@dataclass(frozen=True)
class Kernel:
    """The weights of the terms of `features_of`, of the full quadratics, and of the `LENGTHS`."""

    trend: Array
    quadratic: Array
    radial: Array
    metric: Array

    @classmethod
    def even(cls, views: Views) -> "Kernel":
        trend, quadratic = np.ones(2 + 2 * len(views)), np.ones(len(views[:2]))
        return cls(trend, quadratic, LENGTHS**2 / 4, _scaled(np.eye(views[0].shape[1]), views[0]))

    def linear(self) -> "Kernel":
        """With only its constant, the squared length, and its linear terms."""
        trend = self.trend.copy()
        trend[3::2] = 0
        return Kernel(trend, 0 * self.quadratic, 0 * self.radial, self.metric)

    def polynomial(self) -> "Kernel":
        return Kernel(self.trend, self.quadratic, 0 * self.radial, self.metric)

    @property
    def weights(self) -> Array:
        return np.concatenate([self.trend, self.quadratic, self.radial])

    def weighted(self, weights: Array) -> "Kernel":
        edges = np.cumsum([len(self.trend), len(self.quadratic)])
        trend, quadratic, radial = np.split(weights, edges)
        return Kernel(trend, quadratic, radial, self.metric)

    @property
    def is_curved(self) -> bool:
        """Whether it has more than a trend."""
        return bool(self.quadratic.any() or self.radial.any())

    def features(self, views: Views) -> Array:
        """Rows whose products are the trend's covariance."""
        pairs = zip(self.trend, features_of(views), strict=True)
        return np.hstack([views[0][:, :0], *(np.sqrt(w) * each for w, each in pairs if w)])

    def curved_terms(self, a: Views, b: Views) -> Iterator[Array]:
        """Between the rows of `a` and of `b`, each term past the trend that has a weight, without it."""
        p, q = a[0] @ self.metric, b[0] @ self.metric
        products = p @ q.T
        if self.quadratic[0]:
            yield products * products
        if self.quadratic[1:].any():
            yield np.square(a[1] @ b[1].T / a[1].shape[1])
        if self.radial.any():
            products -= (p * p).sum(axis=1)[:, None] / 2
            products -= (q * q).sum(axis=1) / 2
            term = np.exp(products / LENGTHS[0] ** 2)
            for k, weight in enumerate(np.trim_zeros(self.radial, "b")):
                if k:  # half the length is the fourth power. The floor spares us subnormal numbers
                    term = np.maximum(term, 1e-30)
                    term *= term
                    term *= term
                if weight:
                    yield term

    def curved(self, a: Views, b: Views) -> Array:
        weights, total = np.append(self.quadratic, self.radial), np.zeros((len(a[0]), len(b[0])))
        for weight, term in zip(weights[weights > 0], self.curved_terms(a, b), strict=True):
            blas.daxpy(term.ravel(), total.ravel(), a=weight)  # in place, and in one pass
        return total

    def diagonal(self, views: Views) -> Array:
        """The prior variance at each point."""
        squares = [np.square(views[0] @ self.metric).sum(axis=1)]
        squares += [np.square(each).mean(axis=1) for each in views[1:2]]
        trend = np.square(self.features(views)).sum(axis=1)
        return trend + self.quadratic @ np.square(squares) + self.radial.sum()

    def refocused(self, views: Views, coefficients: Array) -> "Kernel":
        """With distances measured by the root of the mean outer product of the prediction's gradients.

        Those gradients span the *active subspace* (Constantine, 2015). Fitting again in it, in turn, is
        the recursive feature machine of Radhakrishnan, Beaglehole, Pandit and Belkin (2024).
        """
        scores, p = views[0], views[0] @ self.metric
        products, dim = p @ p.T, scores.shape[1]
        distances = np.diag(products)[:, None] + np.diag(products) - 2 * products
        pull = np.zeros_like(products)
        for weight, length in zip(self.radial, LENGTHS, strict=True):
            if weight:
                pull += weight / length**2 * np.exp(np.maximum(-distances / 2 / length**2, -60))
        toward, outer = pull + 2 * self.quadratic[0] * products, np.zeros((dim, dim))
        for own in coefficients.T:
            gradients = (toward @ (own[:, None] * p) - (pull @ own)[:, None] * p) @ self.metric.T
            gradients += self.trend[2] / dim * (own @ scores)
            gradients += 2 * self.trend[3] / dim * (own @ (scores * scores)) * scores
            outer += gradients.T @ gradients
        sizes, axes = np.linalg.eigh(outer)
        if not sizes[-1] > 0:
            return self
        metric = axes * np.maximum(sizes / sizes[-1], 1e-12) ** 0.25
        return Kernel(self.trend, self.quadratic, self.radial, _scaled(metric, scores))


def _scaled(metric: Array, scores: Array) -> Array:
    return metric / (np.sqrt(np.square(scores @ metric).sum(axis=1).mean()) or 1)
