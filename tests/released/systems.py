"""Systems that use every key of format 1. The release saved each as TOML, JSON and GraphML."""

import networkx as nx

import mrt


def rate(mean):
    return f"exponential(mean={mean})"


def units():
    boiler = nx.DiGraph(initial="clean", clocks={"wash": rate(20)})
    boiler.add_node("clean", level=100, label="as new", colour="green")
    boiler.add_node("washing", up=False, rewards={"soap": 2})
    boiler.add_edge("clean", "washing", dist=rate(700))
    boiler.add_edge("washing", "clean", clock="wash")
    return mrt.system(
        name="Every key",
        description="Two lines:\n«pumps» and a boiler.",
        up="pump >= 1 and valve >= 1 and boiler >= 100",
        idle_when_down=True,
        general=["pump.repair"],
        parameters={"pumps": 2, "λ": 0.001, "hidden": "1/4"},
        measures={"profit": "10 * flow - busy"},
        rewards={"flow": "50 * pump"},
        glossary={"λ": "a pump's failure rate"},
        uncertainty={"λ": "gamma(shape=4, mean=0.001)"},
        published={
            "source": "none",
            "values": [{"where": "a", "measure": "availability", "printed": "0.90"}],
        },
        components={
            "pump": {
                "description": "One runs.",
                "count": "pumps",
                "active": 1,
                "life": "exponential(rate=λ)",
                "spare_life": rate(9000),
                "spare_test": "weekly",
                "repair": "erlang(k=2, mean=48)",
                "crew": "fitter",
                "priority": 1,
                "common_cause": rate(50000),
                "modes": {
                    "stuck": {"share": "hidden", "test": "weekly", "repair": rate(5)},
                    "leak": {},
                },
            },
            "valve": {
                "count": 2,
                "life": "erlang(k=2, mean=4000)",
                "repair": rate(8),
                "crew": "fitter",
                "test": ["weekly", "monthly"],
                "age": [100, 2000],
            },
            "boiler": boiler,
        },
        crews={"fitter": {"description": "By day.", "size": 1, "preempt": "repeat"}},
        tests={
            "weekly": {"every": rate(168), "description": "When there is time."},
            "monthly": {"every": rate(720), "first": rate(100)},
        },
    )


def features():
    own = {
        "imperfect_switch": {"success": 0.9, "repair": rate(2)},
        "inspection": {"time": rate(1), "repairable": "p", "replacement": rate(3)},
        "maximum_repair_time": {"limit": rate(20), "replacement": rate(3)},
        "preventive_maintenance": {"after": rate(50), "duration": rate(2), "postpone": True},
    }
    server = {
        "server_arrival": {"time": rate(2)},
        "server_failure": {"life": rate(50), "treatment": rate(4), "resume": True},
        "server_rest": {"rest": rate(1), "prob": 0.1},
    }
    unit = {"count": 2, "active": 1, "life": rate(100), "repair": rate(10), "crew": "server"}
    return mrt.system(
        up="unit",
        parameters={"p": 0.7},
        components={"unit": unit | {"features": own}},
        crews={"server": {"features": server}},
    )
