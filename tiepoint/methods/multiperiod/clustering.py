"""Clusters of similar periods, each given as a point. How they are chosen affects only speed."""

from __future__ import annotations

from typing import Any

import numpy as np

from tiepoint.model.arrays import Floats, Ints

_MOST_POLISHED, _POLISHING_ROUNDS = 64, 5
_CHUNK_STEPS = 8192


def cluster_means(labels: Ints, weights: Floats) -> tuple[Floats, Any]:
    """Each cluster's weight, and the matrix that turns values by step into their means."""
    from scipy.sparse import csr_array

    totals = np.bincount(labels, weights).astype(np.float64)
    shares = weights / np.where(totals > 0, totals, 1)[labels]
    return totals, csr_array((shares, (labels, np.arange(len(labels)))))


def principal_axes(points: Floats, weights: Floats, labels: Ints) -> tuple[Floats, Floats]:
    """How far each point lies from its cluster's mean, along the cluster's widest spread.

    With that comes each cluster's weighted sum of squared distances from its mean.
    """
    totals, averaging = cluster_means(labels, weights)
    centred = points - (averaging @ points)[labels]
    variances = averaging @ centred**2
    along = centred[np.arange(len(labels)), variances.argmax(axis=1)[labels]]
    for _ in range(2):  # the power method
        axes = averaging @ (centred * along[:, np.newaxis])
        axes /= np.linalg.norm(axes, axis=1, keepdims=True).clip(1e-150)
        along = np.einsum("ij,ij->i", centred, axes[labels])
    return along, totals * variances.sum(axis=1)


class Clustering:
    """Bisecting k-means: more clusters come from cutting those that vary most."""

    def __init__(self, points: Floats, weights: Floats) -> None:
        self._points, self._weights = points, weights + 1e-9 / len(points)
        self._found = {1: np.zeros(len(points), np.int64)}

    def labels(self, count: int) -> Ints:
        """Each step's cluster, of at most so many."""
        if count >= len(self._weights):
            return np.arange(len(self._weights))
        if count not in self._found:
            labels, held = self._found[max(known for known in self._found if known < count)], 0
            while held < (held := int(labels.max()) + 1) < count:
                along, spread = principal_axes(self._points, self._weights, labels)
                cut = np.zeros(held, np.bool_)
                cut[np.argsort(-spread, kind="stable")[: min(count - held, (held + 1) // 2)]] = True
                labels = _numbered(2 * labels + (cut[labels] & (along > 0)))
            for _ in range(_POLISHING_ROUNDS if count <= _MOST_POLISHED else 0):
                labels = self._nearest(labels)
            self._found[count] = labels
        return self._found[count]

    def _nearest(self, labels: Ints) -> Ints:
        """One step of k-means."""
        means = cluster_means(labels, self._weights)[1] @ self._points
        sizes = np.square(means).sum(axis=1) / 2
        chunks = np.array_split(self._points, 1 + len(labels) // _CHUNK_STEPS)
        return _numbered(np.concatenate([(c @ means.T - sizes).argmax(axis=1) for c in chunks]))


def _numbered(labels: Ints) -> Ints:
    """From 0, with none left out."""
    return np.asarray((np.cumsum(np.bincount(labels) > 0) - 1)[labels])
