"""Sets a long cycle of states in a ring. Graphviz would make one column of it."""

import cmath
from dataclasses import replace

import networkx as nx

from mrt.output.diagrams.scene import Scene

# Fewer states stand in one short row.
_SHORTEST = 5
# With less of the states on the cycle, the others give the picture its shape.
_LEAST_SHARE = 0.75
# States and their labels are about so much wider than high.
_ASPECT = 1.5


def with_ring(scene: Scene) -> Scene:
    """Clockwise, from the start at the left. The user's positions and a system's layers stay."""
    if scene.layers or sum(node.position is not None for node in scene.nodes) > 1:
        return scene
    cycle = _long_cycle(scene)
    if len(cycle) < max(_SHORTEST, _LEAST_SHARE * len(scene.nodes)):
        return scene
    first = cycle.index(min(cycle, key=lambda number: (scene.nodes[number].start is None, number)))
    nodes = [node._replace(position=None) for node in scene.nodes]
    for step, number in enumerate(cycle):
        place = -cmath.exp(-2j * cmath.pi * (step - first) / len(cycle))
        nodes[number] = nodes[number]._replace(position=(_ASPECT * place.real, place.imag))
    return replace(scene, nodes=nodes)


def _long_cycle(scene: Scene) -> list[int]:
    """The longest of the shortest ways back from an arrow's head to its tail."""
    graph = nx.DiGraph((arrow.source, arrow.target) for arrow in scene.arrows)
    ways = dict(nx.all_pairs_shortest_path(graph))
    return max((ways[head].get(tail, []) for tail, head in graph.edges), key=len, default=[])
