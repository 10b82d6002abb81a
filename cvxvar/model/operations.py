"""The functions that a composite outcome is made of. Arguments and values are flat, in C order."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..numerics.arrays import Array


def _rows(values: Array, columns: Array, width: int) -> sp.csr_array:
    """A matrix with one row for each row of these two tables."""
    starts = np.arange(len(values) + 1) * values.shape[1]
    return sp.csr_array((values.ravel(), columns.ravel(), starts), shape=(len(values), width))


def _split(jacobian: sp.csr_array, args: list[Array]) -> list[sp.csr_array]:
    ends = np.cumsum([len(arg) for arg in args])
    return [jacobian] if len(args) == 1 else [jacobian[:, end - len(arg) : end] for arg, end in zip(args, ends)]


@dataclass(frozen=True, eq=False)
class Extreme:
    """Entry `i` is the largest of `signs * stacked[groups[i]]`, or with `sense` -1 the least: `abs`, `max` and kin."""

    groups: Array
    signs: Array
    sense: float

    def value(self, args: list[Array]) -> Array:
        return self.sense * (self.sense * self.signs * np.concatenate(args)[self.groups]).max(axis=1)

    def slopes(self, args: list[Array]) -> list[sp.csr_array]:
        stacked = np.concatenate(args)
        chosen = (self.sense * self.signs * stacked[self.groups]).argmax(axis=1)[:, None]
        return _split(_rows(self.signs[chosen], np.take_along_axis(self.groups, chosen, axis=1), len(stacked)), args)


@dataclass(frozen=True, eq=False)
class RunningMaximum:
    shape: tuple[int, ...]
    axis: int

    def value(self, args: list[Array]) -> Array:
        return np.maximum.accumulate(args[0].reshape(self.shape), axis=self.axis).ravel()

    def slopes(self, args: list[Array]) -> list[sp.csr_array]:
        records = np.where(args[0] >= self.value(args), np.arange(len(args[0])), 0)
        peaks = np.maximum.accumulate(records.reshape(self.shape), axis=self.axis).reshape(-1, 1)
        return [_rows(np.ones(peaks.shape), peaks, len(peaks))]


@dataclass(frozen=True, eq=False)
class Length:
    """Entry `i` is the Euclidean norm of `argument[groups[i]]` to a power of 1 or more: `norm` and `square`."""

    groups: Array
    power: float

    def value(self, args: list[Array]) -> Array:
        return np.linalg.norm(args[0][self.groups], axis=1) ** self.power

    def slopes(self, args: list[Array]) -> list[sp.csr_array]:
        entries = args[0][self.groups]
        norms = np.maximum(np.linalg.norm(entries, axis=1, keepdims=True), 1e-150)
        return [_rows(self.power * norms ** (self.power - 2) * entries, self.groups, len(args[0]))]
