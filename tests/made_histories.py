"""Histories of known models, from a simulator that shares nothing with mrt's likelihood."""

import networkx as nx
import pandas as pd

import mrt


def histories(G, rng, count, end, warm_up=0.0):
    """Each begins at `warm_up`, in whatever state it has reached."""
    values, laws = G.graph["parameters"], {}

    def number(formula):
        return eval(str(formula), {}, values)

    def law_of(edge):
        text = edge.get("dist") or G.graph["clocks"][edge["clock"]]
        if text not in laws:
            name, _, arguments = text.partition("(")
            laws[text] = getattr(mrt, name.title())(**number(f"dict({arguments}"))
        return laws[text]

    exits = {state: {} for state in G}
    for source, target, edge in G.edges(data=True):
        own = exits[source].setdefault(edge.get("clock", (source, target)), [])
        own.append((target, number(edge.get("prob", 1)), law_of(edge), edge))
    speeds = {
        state: {c: number(data.get("speeds", {}).get(c, 1)) for c in exits[state]}
        for state, data in G.nodes(data=True)
    }

    def outcome(own, chance):
        return next(x for x in own if (chance := chance - x[1]) < 0)

    rows = []
    for unit in range(count):
        state, now = G.graph.get("initial", next(iter(G))), 0.0
        ages = {c: number(x) for c, x in G.graph.get("ages", {}).items()}
        bases, drawn = dict(ages), {}
        while True:
            for clock in exits[state]:
                if clock not in drawn:
                    law = outcome(exits[state][clock], chance := rng.random())[2]
                    past = float(law.cdf(ages.setdefault(clock, 0.0))) if ages.get(clock) else 0
                    drawn[clock] = chance, float(law.ppf(past + (1 - past) * rng.random()))
            left = {c: (drawn[c][1] - ages.get(c, 0)) / x for c, x in speeds[state].items()}
            step = min(left.values(), default=float("inf"))
            if now + step >= warm_up:
                rows.append((unit, max(now, warm_up), state))
            if (now := now + step) > end:
                rows.append((unit, end, state))
                break
            ages |= {c: ages.get(c, 0) + step * x for c, x in speeds[state].items()}
            clock = min(left, key=left.get)
            state, _, _, edge = outcome(exits[state][clock], drawn[clock][0])
            restored = {c: number(x) for c, x in edge.get("restoration", {}).items()}
            for c, share in restored.items():
                base = bases.get(c, 0) if edge.get("kijima") == 1 else 0
                ages[c] = base + (1 - share) * (ages[c] - base)
                bases |= {c: ages[c]} if share else {}
                drawn.pop(c, None)
            kept = {*exits[state], *G.nodes[state].get("paused", ())}
            kept -= {clock, *edge.get("restart", ())} - restored.keys()
            ages, bases, drawn = ({c: x[c] for c in x if c in kept} for x in (ages, bases, drawn))
    return pd.DataFrame(rows, columns=["unit", "time", "state"])


def inspected(table, every, exact=()):
    """Only what is seen at multiples of `every`, and the entries into the states of `exact`."""
    rows = []
    for unit, own in table.groupby("unit"):
        times, states = own["time"].to_numpy(), own["state"].to_numpy()
        seen = [(t, states[(times <= t).sum() - 1]) for t in range(0, int(times[-1]) + 1, every)]
        entries = zip(times[:-1], states[:-1], strict=True)
        seen += [(t, state) for t, state in entries if state in exact]
        rows += [(unit, t, state) for t, state in sorted(seen)]
    return pd.DataFrame(rows, columns=["unit", "time", "state"])


def model(edges, clocks=None, states=None, **parameters):
    G = nx.MultiDiGraph(parameters=parameters, clocks=clocks or {})
    G.add_edges_from((a, b, x if isinstance(x, dict) else {"dist": x}) for a, b, x in edges)
    for state, data in (states or {}).items():
        G.nodes[state].update(data)
    return G


def standby():
    """Both clocks keep their age across states."""
    life, repair = {"clock": "life"}, {"clock": "repair"}
    return model(
        [
            ("two", "one", life),
            ("one", "none", life),
            ("one", "two", repair),
            ("none", "one", repair),
        ],
        {"life": "weibull(shape=k, scale=eta)", "repair": "lognormal(mu=mu, sigma=sigma)"},
        {"none": {"up": False}},
        k=2.0,
        eta=4.0,
        mu=0.5,
        sigma=0.6,
    )


def loaded():
    """A life that is paused, runs faster, and has outcomes with their own laws."""
    early = {"clock": "life", "dist": "gamma(shape=2, mean=short)", "prob": "p"}
    late = {"clock": "life", "dist": "weibull(shape=3, scale=long)", "prob": "1 - p"}
    switch = "exponential(rate=q)"
    edges = [("run", "hot", switch), ("hot", "idle", switch), ("idle", "run", switch)]
    edges += [(s, t, x) for s in ("run", "hot") for t, x in (("leak", early), ("worn", late))]
    edges += [(state, "run", "exponential(mean=1)") for state in ("leak", "worn")]
    states = {"hot": {"speeds": {"life": "load"}}, "idle": {"paused": ["life"]}}
    states |= {state: {"up": False} for state in ("leak", "worn")}
    return model(edges, None, states, short=2.0, long=6.0, p=0.3, q=0.5, load=2.5)


def restored(kijima):
    """Minimal repairs, and imperfect services at fixed times."""
    service = {"clock": "due", "restoration": {"life": "r"}, "kijima": kijima}
    G = model(
        [
            ("up", "down", {"clock": "life", "restoration": {"life": 0}}),
            ("down", "up", "exponential(mean=0.1)"),
            ("up", "up", service),
        ],
        {"life": "weibull(shape=k, scale=eta)", "due": "deterministic(value=3)"},
        {"down": {"up": False, "paused": ["life", "due"]}},
        k=2.5,
        eta=3.0,
        r=0.7,
    )
    G.graph["ages"] = {"life": 1}
    return G


def wear():
    """A Markov model."""
    moves = [("good", "worn", "a"), ("worn", "good", "b"), ("worn", "failed", "c")]
    edges = [(source, target, f"exponential(rate={rate})") for source, target, rate in moves]
    return model(edges, None, {"failed": {"up": False}}, a=0.3, b=0.15, c=0.2)
