"""`standby`: the graph of a system of like units, spares and repairers."""

import numbers
from collections.abc import Iterable
from contextlib import nullcontext
from typing import Any

import numpy as np

from mrt._support.problems import brief, suggest
from mrt.errors import ModelError
from mrt.model.check import check
from mrt.model.inert import only_opening
from mrt.model.schema import Graph, as_table, is_blank
from mrt.systems.checking import check_system
from mrt.systems.description import System
from mrt.systems.plant import Feature, LawLike
from mrt.systems.state_graph import graph_of
from mrt.systems.unfolding import Room, TooLarge, unfold
from mrt.systems.values import MOST_PLACES


def standby(
    *,
    life: LawLike,
    repair: LawLike,
    units: int = 2,
    required: int = 1,
    spares: str | None = None,
    spare_life: LawLike | None = None,
    repairers: int = 1,
    features: Iterable[Feature] = (),
    idle_when_down: bool = False,
    general: Iterable[str] = (),
    max_states: int = 200_000,
    **attributes: Any,
) -> Graph:
    """The graph of a system that is up while `required` of its like `units` work.

    Parameters
    ----------
    life, repair : law
        Of one unit. A law is a `Law`, its text, or a SciPy distribution.
    units : int, default 2
        How many units there are, spares included.
    required : int, default 1
        How many must work.
    spares : {"cold", "warm", "hot"}, optional
        Cold spares do not fail. Warm ones fail after `spare_life`, and start a new `life` when
        switched on. Hot ones work and age. The default is cold, or warm with a `spare_life`.
    spare_life : law, optional
        Of a warm spare.
    repairers : int, default 1
        They take jobs first come, first served.
    features : iterable of Feature, optional
        From ``mrt.features``, or your own.
    idle_when_down : bool, default False
        Whether working units stop ageing while the system is down.
    general : iterable of str, optional
        Clocks to keep arbitrary, such as ``["repair"]``.
    max_states : int, default 200,000
        The most states to build.
    **attributes
        The graph's attributes, such as ``parameters`` and ``measures``.

    Returns
    -------
    networkx.DiGraph
        A checked model, with the rewards ``busy``, ``visits`` and ``repairs``.

    Raises
    ------
    ModelError
        If the arguments do not describe a system, or it has too many states.

    Examples
    --------
    >>> import mrt
    >>> G = mrt.standby(life="exponential(rate=0.1)", repair="exponential(rate=1)")
    >>> round(mrt.analyze(G).mtsf)
    120
    """
    for name, count in (("units", units), ("required", required), ("repairers", repairers)):
        if (
            isinstance(count, bool)
            or not isinstance(count, numbers.Integral)
            or not 1 <= count <= MOST_PLACES
        ):
            raise ModelError(
                f"standby: {name} is {brief(count)}; give a whole number from 1 to {MOST_PLACES:,}"
            )
    if required > units:
        raise ModelError(f"standby: required ({required}) is more than units ({units}); lower it")
    spare_life = None if is_blank(spare_life) else spare_life
    if is_blank(spares):
        spares = "cold" if spare_life is None else "warm"
    if spares not in ("cold", "warm", "hot"):
        raise ModelError(
            f"standby: spares is {spares!r}; {suggest(spares, ['cold', 'warm', 'hot'])}"
        )
    if (spares == "warm") != (spare_life is not None):
        raise ModelError('standby: give spare_life exactly when spares is "warm"')
    features = [features] if isinstance(features, Feature) else list(features)
    if strays := [feature for feature in features if not isinstance(feature, Feature)]:
        raise ModelError(f"standby: {brief(strays[0])} is not a feature; see mrt.features")
    parameters, name = attributes.get("parameters"), "unit"
    while name in as_table(parameters):
        name += "s"
    unit = {"count": units, "active": units if spares == "hot" else required, "crew": "repairers"}
    unit |= {"life": life, "repair": repair, "spare_life": spare_life, "features": features}
    system = System(
        {
            "name": f"{required}-out-of-{units} system with {spares} spares",
            "up": f"{name} >= {required}",
            "components": {name: unit},
            "crews": {"repairers": {"size": repairers}},
            "idle_when_down": bool(idle_when_down),
            "general": general,
            "parameters": parameters,
        }
    )
    if is_blank(repair):
        raise ModelError('standby: repair is blank; give a law such as "exponential(mean=5)"')
    # A study may vary the number of units down to where a spare's settings no longer act.
    with only_opening() if units == required else nullcontext():
        layout = check_system(system, waits=False)
    try:
        graph = graph_of(system, unfold(layout, Room(np.inf, np.inf, max_states)))
    except TooLarge as error:
        raise ModelError(f"standby: {error}; take fewer units, or raise max_states") from None
    graph.graph.update({key: value for key, value in attributes.items() if not is_blank(value)})
    check(graph)
    return graph
