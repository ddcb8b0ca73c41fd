"""What a report says of a state graph in words."""

import networkx as nx

from mrt.model.check import check
from mrt.output.description import description_blocks


def test_speeds_restorations_and_the_policy_are_stated():
    G = nx.MultiDiGraph(initial="on", policy={"off": "fix"})
    G.add_nodes_from([("on", {"speeds": {"life": 2}}), ("off", {"up": False, "paused": ["life"]})])
    life = {"clock": "life", "dist": "weibull(shape=2, scale=9)"}
    G.add_edge("on", "off", **life, restoration={"life": 0.4})
    G.add_edge("off", "on", dist="exponential(rate=1)", action="fix")
    G.add_edge("off", "on", dist="exponential(rate=2)", action="swap", restart=["life"])
    said = [getattr(block, "text", "") for block in description_blocks(G, check(G))]
    assert said[:3] == [
        "Speeds of clocks: life at 2 in on.",
        "Shares of age that are restored: 0.4 of life from on to off, by Kijima's second kind.",
        "Actions taken: fix in off.",
    ]
