import networkx as nx

import mrt


def model(K: int = 5):
    """M/G/1/K queue."""
    if not isinstance(K, int) or not 1 <= K <= 100_000:
        raise mrt.ModelError(f"K is {K}; give a whole number from 1 to 100,000")
    G = nx.DiGraph(
        name=f"M/G/1/{K} queue",
        description=(
            "Customers come at random to one server with a general service time. There is room "
            "for K of them, the one in service included, and the rest are turned away. A state is "
            "the number present. The full queue counts as down, so unavailability is the chance "
            "of being turned away, and MTSF the mean time until the queue first fills."
        ),
        initial=0,
        general=["service"],
        parameters={"lambda": 0.8, "service_time": 1},
        clocks={
            "arrival": "exponential(rate=lambda)",
            "service": "deterministic(value=service_time)",
        },
        measures={"time_in_system": "customers / served"},
        glossary={
            "lambda": "arrival rate",
            "service_time": "time to serve one customer",
            "busy": "share of time that the server works",
            "customers": "mean number present",
            "served": "customers served per unit time",
            "time_in_system": "mean stay of a customer, by Little's law",
        },
    )
    G.add_node(0, up=True)
    for present in range(1, K + 1):
        G.add_node(present, up=present < K, rewards={"busy": 1, "customers": present})
        G.add_edge(present - 1, present, clock="arrival")
        G.add_edge(present, present - 1, clock="service", rewards={"served": 1})
    return G
