"""The three correlation functions in NumPy, for the n x n work outside the fused kernels."""

import math

import numpy as np
from scipy.spatial.distance import cdist

from relkernels.kernels._arrays import Array

# A compiled kernel knows a covariance function by its place here.
COVARIANCES = ("matern52", "matern32", "rbf")
# Scaled by this too, a distance r enters as exp(-r), or as exp(-r^2) for the RBF.
STRETCHES = {"matern52": math.sqrt(5), "matern32": math.sqrt(3), "rbf": math.sqrt(0.5)}


def squared_distances(first: Array, second: Array, length_scales: Array) -> Array:
    """From differences: the expanded square cancels between points that are close."""
    centre = second[0]
    return cdist((first - centre) / length_scales, (second - centre) / length_scales, "sqeuclidean")


def correlation(covariance: str, squared: Array) -> tuple[Array, Array]:
    """The correlation at squared distance r^2, and its slope in r^2, which is finite at zero."""
    if covariance == "rbf":
        value = np.exp(-0.5 * squared)
        return value, -0.5 * value
    if covariance == "matern32":
        a = np.sqrt(3 * squared)
        decay = np.exp(-a)
        return (1 + a) * decay, -1.5 * decay
    a = np.sqrt(5 * squared)
    decay = np.exp(-a)
    linear = (1 + a) * decay
    return linear + (5 / 3) * squared * decay, (-5 / 6) * linear
