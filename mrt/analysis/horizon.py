"""Times at which to show a model's curves when the user names none."""

import math

import numpy as np

from mrt._support.arrays import Floats
from mrt.analysis.analysis import Analysis, workings

# Enough for a smooth line across a page.
_POINTS = 161


def telling_times(result: Analysis) -> tuple[Floats, float]:
    """Times that show R(t) falling, densest early on; and about how long A(t) takes to settle."""
    model = workings(result).model
    slowest = (
        max(
            [model.laws[law].median for law in np.unique(model.blueprint.law[model.live]).tolist()],
            default=1.0,
        )
        or 1.0
    )
    end = _round(3 * result.mtsf if 0 < result.mtsf < math.inf else 10 * slowest)
    down = result.measures["mean_down_time"]
    settling = 5 * slowest if not model.markov else 8 * down if 0 < down < math.inf else end
    settling = min(_round(settling), end)
    return np.unique([*np.linspace(0, end, _POINTS), *np.linspace(0, settling, _POINTS)]), settling


def _round(time: float) -> float:
    return float(f"{min(time, 1e99):.0e}")
