"""Limited-memory BFGS. SciPy's takes as long to import as these bounds take to find."""

from collections import deque
from collections.abc import Callable

import numpy as np

from gaugeplan_core.array_types import Floats

_MEMORY = 8
_FIRST_STEP = 0.3
_LEAST_FALL = 1e-4  # of what the slope promises


def descend(
    function: Callable[[Floats], tuple[float, Floats]], start: Floats, calls: int
) -> Floats:
    """Return the lowest point found in so many calls. `function` gives a value and its gradient."""
    point, (value, gradient) = start, function(start)
    history: deque[tuple[Floats, Floats, float]] = deque(maxlen=_MEMORY)
    step = -_FIRST_STEP * gradient / max(float(np.linalg.norm(gradient)), 1.0)
    for _ in range(calls - 1):
        new_value, new_gradient = function(point + step)
        if not new_value <= value + _LEAST_FALL * (gradient @ step):
            step = step / 3
            continue
        if (curvature := float(step @ (change := new_gradient - gradient))) > 1e-12:
            history.append((step, change, curvature))
        point, value, gradient = point + step, new_value, new_gradient
        step = _newton_step(gradient, history) if history else step
    return point


def _newton_step(gradient: Floats, history: deque[tuple[Floats, Floats, float]]) -> Floats:
    direction, weights = -gradient, []
    for step, change, curvature in reversed(history):
        weights.append(step @ direction / curvature)
        direction -= weights[-1] * change
    _, change, curvature = history[-1]
    direction *= curvature / (change @ change)
    for step, change, curvature in history:
        direction += (weights.pop() - change @ direction / curvature) * step
    return direction
