"""Keys and features of a system that cannot act.

One is refused if no values of the parameters let it act. If others would, as in a sweep over the
number of spares, it gets a warning.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from mrt._support.notices import warn_of_model
from mrt._support.problems import Problems
from mrt.laws.calendar_time import is_memoryless
from mrt.laws.formulas import parse_expression
from mrt.model.inert import refuse_inert
from mrt.model.schema import is_blank
from mrt.systems import features
from mrt.systems.layout import Group, Layout
from mrt.systems.plant import Feature
from mrt.systems.unit_rules import is_exponential

_NO_REPAIR = 'it has no repair; add one (for none that takes time, "deterministic(value=0)")'
_NO_SPARE = "it has no spare; set active below count"


class _Lack(NamedTuple):
    """Why a setting cannot act, and whether other values of the parameters could change that."""

    reason: str
    for_now: bool = False


def refuse_inert_keys(layout: Layout, given: Mapping[str, Any], problems: Problems) -> None:
    """`given` are the components as the user wrote them."""
    groups = {m.component: m for m in layout.members if isinstance(m, Group)}
    survey = _Survey(layout, groups, given)
    for place, key, lack in survey.findings():
        text = f"{key} has no effect, since {lack.reason}"
        if lack.for_now:
            warn_of_model(f"{place}: at these parameters {text}")
        else:
            refuse_inert(problems, place, f"{text}, or remove {key}")


class _Survey:
    def __init__(self, layout: Layout, groups: dict[str, Group], given: Mapping[str, Any]) -> None:
        self.layout, self.groups, self.given = layout, groups, given
        self.served: dict[str, list[Group]] = {}
        for group in groups.values():
            self.served.setdefault(group.crew, []).append(group)

    def findings(self) -> Iterator[tuple[str, str, _Lack]]:
        if self.layout.idle_when_down and not self.groups:
            reason = "a state graph as a component never stops; pause its clocks in its own states"
            yield "the system", "idle_when_down", _Lack(reason)
        # A crew's feature is given to each of its components, and need act on only one.
        users: dict[int, list[tuple[Feature, Group]]] = {}
        for name, group in self.groups.items():
            for key, lack in self.of_component(group).items():
                yield from [(f"component {name!r}", key, lack)] if lack else ()
            for feature in group.features:
                users.setdefault(id(feature), []).append((feature, group))
        for pairs in users.values():
            lacks = [lack for pair in pairs if (lack := self.of_feature(*pair))]
            if len(lacks) == len(pairs):
                feature, group = pairs[0]
                lack = max(lacks, key=lambda lack: lack.for_now)
                yield f"component {group.component!r}", _name_of(feature), lack
        for name, crew in self.layout.crews.items():
            groups = self.served.get(name, [])
            if crew.preempt and len({group.priority for group in groups}) == 1:
                reason = "all its jobs have one priority; give a component a higher one"
                varies = len(groups) > 1 and any(self.varies(g, "priority") for g in groups)
                yield f"crew {name!r}", "preempt", _Lack(reason, varies)
            elif len(groups) > 1 and any(group.priority for group in groups):
                if len({group.priority for group in groups}) == 1:
                    reason = "all its components have the same one; give one a higher"
                    yield f"crew {name!r}", "priority", _Lack(reason, for_now=True)
                elif crew.size >= sum(g.count for g in groups) and not any(
                    g.features or g.modes for g in groups
                ):
                    reason = "it has a repairer for every unit, and nobody waits"
                    yield f"crew {name!r}", "priority", _Lack(reason, for_now=True)

    def varies(self, group: Group, *keys: str) -> bool:
        values = (self.given[group.component].get(key) for key in keys)
        return any(parse_expression(value).names for value in values if not is_blank(value))

    def no_spare(self, group: Group) -> _Lack | None:
        if group.active < group.count:
            return None
        has_active = not is_blank(self.given[group.component].get("active"))
        return _Lack(_NO_SPARE, has_active and self.varies(group, "count", "active"))

    def none_waits(self, group: Group) -> _Lack | None:
        return None if group.runs else self.no_spare(group)

    def of_component(self, group: Group) -> dict[str, _Lack | None]:
        lacks: dict[str, _Lack | None] = {}
        if group.spare_life is not None:
            lacks["spare_life"] = self.none_waits(group)
        if group.spare_test:
            cold = _Lack("its spares cannot fail; add spare_life")
            lacks["spare_test"] = cold if group.spare_life is None else self.none_waits(group)
        if group.repair is not None and all(mode.repair is not None for mode in group.modes):
            lacks["repair"] = _Lack("each of its modes has its own; leave out one of those")
        # Its maintenance may have the restoration instead.
        if group.is_imperfect or not is_blank(self.given[group.component].get("restoration")):
            if group.repair is None and not group.is_repaired:
                lacks["restoration"] = _Lack(_NO_REPAIR)
            elif is_memoryless(self.layout.law(group.life)):
                reason = "its life is exponential, and does not age; give it one that does"
                lacks["restoration"] = _Lack(reason, for_now=not is_exponential(group.life))
        elif group.kijima == 1 and not group.is_imperfect:
            lacks["kijima"] = _Lack("its repairs make it new; add a restoration")
        if group.stock and group.repair is None and all(m.repair is None for m in group.modes):
            lacks["stock"] = _Lack(_NO_REPAIR)
        if not _has_jobs(group):
            lacks["crew"] = _Lack(_NO_REPAIR) if group.crew else None
            if any(mode.tests for mode in group.modes) and (lack := self.no_spare(group)):
                lacks["test"] = lack._replace(reason=_NO_REPAIR)
        if group.priority and not group.crew:
            lacks["priority"] = _Lack("it has no crew to wait for; name one")
        elif group.priority and len(self.served[group.crew]) == 1:
            lacks["priority"] = _Lack("no other component shares its crew; give others that crew")
        return lacks

    def of_feature(self, feature: Feature, group: Group) -> _Lack | None:
        """None also for a feature of the user's own, of which nothing is known."""
        match feature:
            case features.ImperfectSwitch():
                return self.none_waits(group)
            case features.PreventiveMaintenance(postpone=True) if group.count <= group.required:
                reason = "it waits for a unit that the system can spare, and there is none; add one"
                by_vote = not self.layout.up.names.isdisjoint(self.layout.parameters)
                return _Lack(reason, by_vote or self.varies(group, "count"))
            case (
                features.ServerArrival() | features.ServerFailure() | features.ServerRest(prob=None)
            ):
                return None if _has_jobs(group) else _Lack(_NO_REPAIR)
            case features.ServerRest() | features.Inspection() | features.MaximumRepairTime():
                return None if group.repair is not None else _Lack(_NO_REPAIR)
        return None


def _has_jobs(group: Group) -> bool:
    """Whether a repairer can ever have work with it."""
    repairs: Iterable[object] = (group.repair, *(mode.repair for mode in group.modes))
    return any(law is not None for law in repairs) or any(
        isinstance(feature, features.PreventiveMaintenance)
        or (isinstance(feature, features.ImperfectSwitch) and feature.repair is not None)
        or type(feature) not in features.BY_NAME.values()
        for feature in group.features
    )


def _name_of(feature: Feature) -> str:
    name = next(name for name, kind in features.BY_NAME.items() if isinstance(feature, kind))
    return f"{name} with postpone" if getattr(feature, "postpone", False) else name
