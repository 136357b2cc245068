"""Clusters of steps in which the flows are alike. How they are chosen affects only the speed.

A cluster's mean understates its loss by about the variance of the flows, each times its resistance.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tiepoint.graph.topology import trace
from tiepoint.methods.multiperiod.draws import Draws
from tiepoint.methods.multiperiod.pieces import cluster_means
from tiepoint.model.arrays import Bools, Floats, Ints
from tiepoint.model.problem import Problem

_AXES = 12
_STEPS_FOR_AXES = 2000
_MOST_POLISHED, _POLISHING_ROUNDS = 64, 5
_CHUNK_STEPS = 8192


class Clustering:
    """By the lossless flows that the radial plan `closed` has on some branches."""

    def __init__(self, problem: Problem, closed: Bools, branches: Ints) -> None:
        series, patterns = problem.profile.series, _flow_patterns(problem, closed, branches)
        patterns = np.vstack([patterns, *_output_patterns(problem, patterns)])
        if len(patterns) > series.shape[1]:
            patterns = np.asarray(np.linalg.qr(patterns, mode="r"))
        # An odd stride, which no daily rhythm shares.
        some = series[:: len(series) // _STEPS_FOR_AXES | 1] @ patterns.T
        some -= some.mean(axis=0)
        axes = np.linalg.eigh(some.T @ some)[1][:, -_AXES:]
        self._points = series @ (patterns.T @ axes)
        self._weights = problem.weights + 1e-9 / len(series)
        self._found = {1: np.zeros(len(series), np.int64)}

    def labels(self, count: int) -> Ints:
        """Each step's cluster, of at most so many."""
        if count >= len(self._weights):
            return np.arange(len(self._weights))
        if count not in self._found:
            labels, held = self._found[max(known for known in self._found if known < count)], 0
            while held < (held := int(labels.max()) + 1) < count:
                labels = self._split(labels, min(count - held, (held + 1) // 2))
            for _ in range(_POLISHING_ROUNDS if count <= _MOST_POLISHED else 0):
                labels = self._nearest(labels)
            self._found[count] = labels
        return self._found[count]

    def _split(self, labels: Ints, most: int) -> Ints:
        """Cut the clusters that vary most, each across its widest spread."""
        weights, averaging = cluster_means(labels, self._weights)
        centred = self._points - (averaging @ self._points)[labels]
        spreads = averaging @ centred**2
        along = centred[np.arange(len(labels)), spreads.argmax(axis=1)[labels]]
        for _ in range(2):  # the power method
            axes = averaging @ (centred * along[:, np.newaxis])
            axes /= np.linalg.norm(axes, axis=1, keepdims=True).clip(1e-150)
            along = np.einsum("ij,ij->i", centred, axes[labels])
        chosen = np.zeros(len(weights), np.bool_)
        chosen[np.argsort(-weights * spreads.sum(axis=1), kind="stable")[:most]] = True
        return _numbered(2 * labels + (chosen[labels] & (along > 0)))

    def _nearest(self, labels: Ints) -> Ints:
        """One step of k-means."""
        means = cluster_means(labels, self._weights)[1] @ self._points
        sizes = np.square(means).sum(axis=1) / 2
        chunks = np.array_split(self._points, 1 + len(labels) // _CHUNK_STEPS)
        return _numbered(np.concatenate([(c @ means.T - sizes).argmax(axis=1) for c in chunks]))


def _numbered(labels: Ints) -> Ints:
    """From 0, with none left out."""
    return np.asarray((np.cumsum(np.bincount(labels) > 0) - 1)[labels])


def _output_patterns(problem: Problem, flows: Floats) -> Iterator[Floats]:
    """A row for each output that new units follow, as if they moved as much as all `flows`."""
    series = problem.profile.series
    some = series[:: len(series) // _STEPS_FOR_AXES | 1]
    for at in sorted({problem.profile.outputs[kind.profile] for kind in problem.kinds}):
        if np.ptp(some[:, at]):
            scale = np.linalg.norm(some @ flows.T) / np.linalg.norm(some[:, at])
            yield scale * (np.arange(series.shape[1]) == at)


def _flow_patterns(problem: Problem, closed: Bools, branches: Ints) -> Floats:
    """Rows that turn the series into √r P and √r Q, for those of the branches that are closed."""
    grid, tree = problem.grid, trace(problem.grid, closed)
    flows = Draws.of(problem).linear.toarray().reshape(2, 2, len(grid.source), -1).sum(axis=0)
    for bus in tree.order[::-1].tolist():
        if tree.parent[bus] >= 0:
            flows[:, tree.parent[bus]] += flows[:, bus]
    fed = np.isin(tree.parent_branch, branches)
    rows = flows[:, fed] * np.sqrt(abs(grid.z.real[tree.parent_branch[fed]]))[:, np.newaxis]
    return np.vstack([*rows, np.zeros(flows.shape[2])])
