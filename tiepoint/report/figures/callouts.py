"""Labels that keep clear of the drawing and of each other."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from tiepoint.model.arrays import Complexes, Floats

_DIRECTIONS = np.exp(2j * np.pi * np.array([3, 9, 1, 5, 7, 11, 2, 4, 8, 10, 0, 6]) / 12)
_LETTER_WIDTH = 0.62  # of the font size


class Callouts:
    """Places each label at the emptiest spot near its anchor. Lengths are in points."""

    def __init__(self, ax: Axes, points_a_unit: float, drawn: Complexes) -> None:
        self._ax = ax
        self._scale = points_a_unit
        self._drawn = drawn * points_a_unit
        self._centres: list[complex] = []
        self._halves: list[complex] = []

    def reserve(self, anchor: complex, radius_pt: float) -> None:
        """Keep later labels off a symbol."""
        self._centres.append(anchor * self._scale)
        self._halves.append(complex(radius_pt, radius_pt))

    def add(self, anchor: complex, text: str, colour: str, size_pt: float, boxed: bool) -> None:
        """Draw a label; one that has to stand far off gets a leader line."""
        pad = 2.5 if boxed else 0.5
        half = complex(len(text) * size_pt * _LETTER_WIDTH / 2 + pad, size_pt / 2 + pad)
        gaps = np.repeat([6.0, 13.0, 22.0, 34.0, 48.0] if boxed else [5.0, 8.0], len(_DIRECTIONS))
        way = np.resize(_DIRECTIONS, len(gaps))
        edge = way / np.maximum(abs(way.real) / half.real, abs(way.imag) / half.imag)
        offsets = way * gaps + edge
        centres = anchor * self._scale + offsets
        cost = self._crowding(centres, half) + gaps / 4 + np.arange(len(gaps)) / 40
        if boxed:
            cost += self._crossings(anchor * self._scale, way, gaps)
        best = int(np.argmin(cost))
        self._centres.append(centres[best])
        self._halves.append(half)
        box = {"boxstyle": "round,pad=0.22,rounding_size=0.35", "fc": "white", "ec": colour}
        leader = {"arrowstyle": "-", "color": colour, "lw": 0.6, "shrinkA": 0, "shrinkB": 3}
        self._ax.annotate(
            text,
            (anchor.real, anchor.imag),
            (offsets[best].real, offsets[best].imag),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=size_pt,
            color=colour,
            bbox={**box, "lw": 0.6} if boxed else None,
            arrowprops=leader if boxed else None,
            zorder=9 - len(self._centres) * 1e-4,  # the first are the most important
            parse_math=False,
            annotation_clip=False,
        )

    def _crossings(self, anchor: complex, way: Complexes, gaps: Floats) -> Floats:
        """How much of each leader line runs through other labels and symbols."""
        apart = (anchor + way * np.linspace(6, gaps + 1, 6))[..., None] - np.array(self._centres)
        halves = np.array(self._halves)
        inside = (abs(apart.real) < halves.real) & (abs(apart.imag) < halves.imag)
        return np.asarray(12.0 * inside.sum(axis=(0, 2)))

    def _crowding(self, centres: Complexes, half: complex) -> Floats:
        def hits(points: Complexes, reach: Complexes | complex) -> Floats:
            apart = centres[:, None] - points
            inside = (abs(apart.real) < reach.real) & (abs(apart.imag) < reach.imag)
            return np.asarray(inside.sum(axis=1))

        nearby = self._drawn[abs(self._drawn - centres[0]) < 80 + 3 * half.real]
        (left, right), (low, high) = self._ax.get_xlim(), self._ax.get_ylim()
        middle = complex(left + right, low + high) * self._scale / 2
        room = complex(right - left, high - low) * self._scale / 2 - half
        return np.asarray(
            hits(nearby, half + 1 + 1j)
            + 60 * hits(np.array(self._centres), np.array(self._halves) + half)
            + 200 * (1 - hits(np.array([middle]), room))
        )
