"""The result of `uncertainty`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mrt._support.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd


@dataclass(eq=False, repr=False)
class Uncertainty:
    """What uncertain parameters do to the measures. `mrt.uncertainty` makes one.

    Attributes
    ----------
    measures : dict
        For each measure its ``mean``, ``median``, ``low`` and ``high``, the last two at 2.5% and
        97.5%. Empty if there are only ranges and fuzzy numbers.
    margins : dict
        Likewise, the sampling error of each of those, as the half-width of a 95% interval.
    targets : list of dict
        Each has ``target``, ``measure`` and ``limit``. Draws give its ``chance`` and that one's
        ``margin``; a draw that failed counts as a miss, and ``unknown`` is the part that did.
        Bounds give ``surely_from``, the lowest level at which it is met throughout, and
        ``possibly_to``, the highest at which it is met somewhere. Either may be None.
    shares : dict
        For each measure that varies, a list with the largest first: the ``name`` of a parameter or
        a correlated group, the ``share`` of the variance that learning it would remove, that
        one's ``margin``, and under ``alone`` the share for learning just one of a group.
    bounds : dict
        For each measure, its ``low`` and ``high`` at each ``level``, with their ``error``. Empty if
        there is no range or fuzzy number.
    inputs : dict of str
        What is uncertain, in words.
    count, failed, seed : int
        The number of draws, how many of them could not be solved, and their seed.
    method : str
        How the points were chosen and solved.
    error : float
        The largest estimated relative error of solving a point.
    notes : list of str
        What failed, or is infinite or unreliable.
    columns : dict of numpy.ndarray
        The parameters, the measures and any ``problem`` of each draw.
    time_unit : str or None
        The model's, if it has one.

    Examples
    --------
    >>> import mrt
    >>> found = mrt.uncertainty("cold-standby", {"mttr": "range(low=2, high=8)"})
    >>> sorted(found.bounds["mtsf"][0])
    ['error', 'high', 'level', 'low']
    """

    measures: dict[str, dict[str, float]] = field(default_factory=dict)
    margins: dict[str, dict[str, float]] = field(default_factory=dict)
    targets: list[dict[str, Any]] = field(default_factory=list)
    shares: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    bounds: dict[str, list[dict[str, float]]] = field(default_factory=dict)
    inputs: dict[str, str] = field(default_factory=dict)
    count: int = 0
    failed: int = 0
    seed: int = 0
    method: str = ""
    error: float = 0.0
    notes: list[str] = field(default_factory=list)
    columns: dict[str, Floats] = field(default_factory=dict)
    time_unit: str | None = None

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each measure's statistics, and for its bounds at each level."""
        import pandas as pd

        rows: list[dict[str, Any]] = [
            {"measure": name, **found} | {f"{k}_margin": x for k, x in self.margins[name].items()}
            for name, found in self.measures.items()
        ]
        rows += [{"measure": name, **cut} for name, cuts in self.bounds.items() for cut in cuts]
        return pd.DataFrame(rows)

    @property
    def draws(self) -> "pd.DataFrame":
        """A row for each draw, with its parameters, its measures and any problem."""
        import pandas as pd

        return pd.DataFrame(self.columns)

    def __repr__(self) -> str:
        rows = [
            f"{name}: median {x['median']:.7g}, 95% from {x['low']:.7g} to {x['high']:.7g}"
            for name, x in self.measures.items()
        ]
        rows += [f"{n}: {c[0]['low']:.7g} to {c[0]['high']:.7g}" for n, c in self.bounds.items()]
        rows += [f"{t['target']}: chance {t['chance']:.3g}" for t in self.targets if "chance" in t]
        return "\n".join([*rows, f"Method: {self.method}.", *self.notes])
