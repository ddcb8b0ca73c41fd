"""Features for `mrt.standby`, and the pieces for writing one of your own."""

from mrt.systems.features import (
    ImperfectSwitch,
    Inspection,
    MaximumRepairTime,
    PreventiveMaintenance,
    ServerArrival,
    ServerFailure,
    ServerRest,
)
from mrt.systems.plant import Event, Feature, Plant, Repairer

__all__ = [
    "Event",
    "Feature",
    "ImperfectSwitch",
    "Inspection",
    "MaximumRepairTime",
    "Plant",
    "PreventiveMaintenance",
    "Repairer",
    "ServerArrival",
    "ServerFailure",
    "ServerRest",
]
