"""The ways to state how a built part differs from its drawing."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from relkernels.kernels._arrays import AnyArray, Array, check_all, checked, to_numpy


class Normal:
    """Normal scatter with mean zero, added to the design.

    Args:
        std: the standard deviation: one for all inputs, one for each, or a mapping from names.
        cov: a full (d, d) covariance matrix, in place of `std`.
    """

    def __init__(self, std: AnyArray = None, *, cov: AnyArray = None) -> None:
        if (std is None) == (cov is None):
            raise ValueError("Normal takes std or cov: give exactly one of them.")
        self._correlation: Array | None = None
        if cov is not None:
            cov = checked(cov, "cov", ("d", "d"))
            cov = checked(cov, "cov", (len(cov), len(cov)))
            check_all(np.diag(cov), np.diag(cov) > 0, "cov's diagonal", "it must be positive")
            std = np.sqrt(np.diag(cov))
            self._correlation = checked_correlation(cov / np.outer(std, std), "cov")
        self._std: Array | dict[str, Array]
        if isinstance(std, Mapping):
            self._std = {name: _checked_std(v, f'std["{name}"]', ()) for name, v in std.items()}
        else:
            self._std = _checked_std(std, "std", ("d",) if to_numpy(std, "std").ndim else ())

    def __repr__(self) -> str:
        if isinstance(self._std, dict):
            return f"Normal(std={ {name: std.item() for name, std in self._std.items()} })"
        if self._correlation is None:
            return f"Normal(std={self._std.tolist()})"
        return f"Normal(cov={(self._correlation * np.outer(self._std, self._std)).tolist()})"


@dataclass(frozen=True)
class Relative:
    """Scatter that multiplies the nominal value, such as `Relative(stats.norm(1, 0.02))`."""

    distribution: Any


@dataclass(frozen=True)
class Environment:
    """An input that is not ours to choose, such as a load: it has this distribution."""

    distribution: Any


def _checked_std(value: AnyArray, name: str, shape: tuple[str, ...]) -> Array:
    std = checked(value, name, shape)
    check_all(std, std > 0, name, "a standard deviation must be positive")
    return std


def checked_correlation(matrix: Array, name: str) -> Array:
    check_all(matrix, np.abs(matrix - matrix.T) < 1e-6, name, "the matrix must be symmetric")
    diagonal = np.diag(matrix)
    check_all(diagonal, np.abs(diagonal - 1) < 1e-6, f"{name}'s diagonal", "it must be 1")
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1.0)
    if (least := np.linalg.eigvalsh(matrix)[0]) < 1e-10:
        raise ValueError(
            f"{name} is not positive definite (as a correlation matrix its least eigenvalue is "
            f"{least:.3g}): weaken the correlations."
        )
    return matrix
