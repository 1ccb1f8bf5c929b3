"""From the unknowns of a sounding to its layers, some of whose values, thicknesses or depths may be fixed.

N layers have 2N - 1 unknowns: the logarithms of the N values, and then of the N - 1 thicknesses above the half-space.
An unknown that is fixed keeps its place, but has no effect. Down to a fixed depth, the free layers share what the
fixed ones leave, in proportion to their unknown thicknesses. So every model meets the fixed values exactly.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from geoinv.arrays import Floats, Integers, Mask


@dataclass(frozen=True)
class Fixed:
    """What is known, by the index of its layer from 0. Lengths are in m, and a depth is that of a layer's base."""

    values: Mapping[int, float] = field(default_factory=dict)
    thicknesses: Mapping[int, float] = field(default_factory=dict)
    depths: Mapping[int, float] = field(default_factory=dict)

    @property
    def fewest_layers(self) -> int:
        """The number of layers that is needed to hold all of these, or 0 if nothing is fixed."""
        with_base = [index + 2 for index in (*self.thicknesses, *self.depths)]
        return max([0, *with_base, *(index + 1 for index in self.values)])

    def within(self, n_layers: int) -> Self:
        """Return those that a model of so many layers can hold."""
        return type(self)(
            {index: value for index, value in self.values.items() if index < n_layers},
            {index: value for index, value in self.thicknesses.items() if index < n_layers - 1},
            {index: value for index, value in self.depths.items() if index < n_layers - 1},
        )

    def spans(self) -> list[tuple[int, list[int], float]]:
        """For each fixed depth: its index, the free layers up to the fixed depth before, and their thickness in all."""
        spans = []
        first, top = 0, 0.0
        for last, base in sorted(self.depths.items()):
            layers = range(first, last + 1)
            taken = sum(self.thicknesses.get(layer, 0.0) for layer in layers)
            spans.append((last, [layer for layer in layers if layer not in self.thicknesses], base - top - taken))
            first, top = last + 1, base
        return spans


@dataclass(frozen=True)
class Layering:
    """A number of layers, the half-space among them, and what is fixed. Arrays have a row for each sounding."""

    n_layers: int
    fixed: Fixed = field(default_factory=Fixed)

    @property
    def n_unknowns(self) -> int:
        """Their number, with those that are fixed."""
        return 2 * self.n_layers - 1

    def layers(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """Return the logarithms of the values and the thicknesses, and their Jacobians by the unknowns."""
        layers = unknowns.copy()
        jacobian = np.tile(np.eye(self.n_unknowns), (len(unknowns), 1, 1))
        thicknesses = {self.n_layers + index: value for index, value in self.fixed.thicknesses.items()}
        for column, value in {**self.fixed.values, **thicknesses}.items():
            layers[:, column] = np.log(value)
            jacobian[:, column] = 0
        for _, free, room in self.fixed.spans():
            columns = self.n_layers + np.array(free, dtype=int)
            shares = np.exp(unknowns[:, columns])
            shares /= shares.sum(axis=1, keepdims=True)
            layers[:, columns] = np.log(room * shares)
            jacobian[:, columns[:, None], columns] -= shares[:, None, :]
        return layers, jacobian

    def quantities(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """Return the logarithms of the values, the thicknesses and the depths, and their Jacobians by the unknowns."""
        layers, jacobian = self.layers(unknowns)
        thickness = np.exp(layers[:, self.n_layers :])
        depth = np.cumsum(thickness, axis=1)
        of_depth = np.cumsum(thickness[:, :, None] * jacobian[:, self.n_layers :], axis=1) / depth[:, :, None]
        return np.hstack([layers, np.log(depth)]), np.hstack([jacobian, of_depth])

    @cached_property
    def _typical_jacobian(self) -> Floats:
        """That of the quantities where all the unknowns are 0, which has the same rank as any other."""
        return self.quantities(np.zeros((1, self.n_unknowns)))[1][0]

    @cached_property
    def is_free(self) -> Mask:
        """Which of the `quantities` can change. One may be fixed through others, as a thickness is by two depths."""
        return np.any(~np.isclose(self._typical_jacobian, 0), axis=1)

    @cached_property
    def independent(self) -> Integers:
        """The indices, among the `quantities`, of the values and the thicknesses that are free of those before them."""
        chosen: list[int] = []
        for index in range(self.n_unknowns):
            if self.is_free[index] and np.linalg.matrix_rank(self._typical_jacobian[[*chosen, index]]) > len(chosen):
                chosen.append(index)
        return np.array(chosen, dtype=int)
