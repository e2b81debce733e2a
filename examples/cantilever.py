"""Size a cantilever beam under random loads, with a cap on its cross-section.

A steel beam of rectangular section is clamped at one end, and loaded sideways and downwards at the
other. It fails when the stress at the root or the deflection at the tip reaches its limit. Units
are millimetres, newtons and megapascals.
"""

import numpy as np
from scipy import stats

import relkernels as rk

LENGTH = 1500.0
MOST_AREA = 4000.0
BUDGET = 25

problem = rk.Problem(
    bounds={
        "width": (35, 85),
        "depth": (55, 115),
        "side_load": (0, 5000),
        "down_load": (0, 12000),
    },
    design_bounds={"width": (40, 80), "depth": (62, 105)},
    perturbation={
        "width": stats.norm(0, 0.5),
        "depth": rk.Relative(stats.lognorm(0.01)),
        "side_load": rk.Environment(stats.lognorm(0.15, scale=1500)),
        "down_load": rk.Environment(stats.gumbel_r(3500, 250)),
        "modulus": rk.Environment(stats.norm(205e3, 6e3)),
    },
    limits={"stress": (None, 290), "deflection": (None, 28)},
    log_outputs=True,
    constraints=[lambda x: x[0] * x[1] - MOST_AREA],
)


def simulate(x):
    """Euler-Bernoulli bending about both axes, for one point (5,) or many (m, 5)."""
    width, depth, side_load, down_load, modulus = np.transpose(x)
    area = width * depth
    stress = 6 * LENGTH / area * (side_load / width + down_load / depth)
    bending = np.hypot(side_load / width**2, down_load / depth**2)
    return {"stress": stress, "deflection": 4 * LENGTH**3 / (modulus * area) * bending}


if __name__ == "__main__":
    best = rk.maximize_reliability(simulate, problem, BUDGET)
    print(best)
    truth = rk.estimate_failure(simulate, problem, best.x)
    print(f"On the true model, the failure probability is {truth.probability:.3g}.")
