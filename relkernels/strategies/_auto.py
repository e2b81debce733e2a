"""The default policy: one-shot KG-MR on the best design, in turn with runs for a challenger.

The less doubt is left about the best design, the less KG-MR can gain there, and the more of the
runs go to challengers.
"""

import numpy as np

from relkernels.kernels._arrays import Array
from relkernels.search._by_main_effects import main_effects_challenger, unproven_part
from relkernels.search._challenger import find_challenger
from relkernels.strategies import _kg, _thompson
from relkernels.strategies._step import Step
from relkernels.surrogate._fit import humble_recipe

# At or below each doubt, this many runs in four go to a challenger, if there is one.
_TURNS = ((0.12, 4), (0.3, 2), (np.inf, 1))
_MAIN_EFFECTS_TURNS = 3


def suggest(step: Step) -> Array:
    best = step.basins[0]
    if _has_turn(step, _MAIN_EFFECTS_TURNS):
        design = main_effects_challenger(step.search, best, int(step.runs.finished.sum()))
        if design is not None:
            first = unproven_part(step.search, design)
            return np.vstack([first, _thompson.doubtful_parts(step, design)])
    turns = next(turns for doubt, turns in _TURNS if best.doubt <= doubt)
    if _has_turn(step, turns):
        for view in (step, step.refitted(humble_recipe)) if turns > 1 else (step,):
            if (design := find_challenger(view.search, best)) is not None:
                return _thompson.doubtful_parts(view, design)
    return _kg.suggest(step)


def _has_turn(step: Step, turns: int) -> bool:
    """True for this many runs in four, evenly spaced."""
    return len(step.runs) * turns % 4 < turns
