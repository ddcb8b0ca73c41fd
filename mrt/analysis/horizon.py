"""Times at which to show a model's curves when the user names none."""

import math

import numpy as np

from mrt._support.arrays import Floats
from mrt.analysis.analysis import Analysis, shown, workings
from mrt.builders.systems.layout import Layout
from mrt.laws.modified import is_never

# Enough for a smooth line across a page.
_POINTS = 161


def telling_times(result: Analysis) -> tuple[Floats, float]:
    """Times that show R(t) falling, densest early on; and about how long A(t) takes to settle."""
    if isinstance(layout := getattr(result, "layout", None), Layout):
        # A system's mean up time stands in for an MTSF that would take a while.
        measures = shown(result)[0]
        laws, markov, life = (
            layout.laws,
            layout.is_exponential,
            measures.get("mtsf", measures["mean_up_time"]),
        )
    else:
        model = workings(result).model
        laws = [model.laws[law] for law in np.unique(model.blueprint.law[model.live]).tolist()]
        markov, life = model.markov, result.mtsf
    slowest = max((law.median for law in laws if not is_never(law)), default=1.0) or 1.0
    end = _round(3 * life if 0 < life < math.inf else 10 * slowest)
    down = result.measures["mean_down_time"]
    settling = 5 * slowest if not markov else 8 * down if 0 < down < math.inf else end
    settling = min(_round(settling), end)
    return np.unique([*np.linspace(0, end, _POINTS), *np.linspace(0, settling, _POINTS)]), settling


def _round(time: float) -> float:
    return float(f"{min(time, 1e99):.0e}")
