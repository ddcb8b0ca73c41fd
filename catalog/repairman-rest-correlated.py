import mrt

# Capping the count N at M leaves lives exact and shortens only the repairs with N > M. No measure
# gains more from one repair than in proportion to N**2 (its length, times the chance that the
# other unit fails meanwhile), which gives this bound, with a margin of 4.
BOUND = "4 * r**{M} * (2*{M}/(1-r) + (1+r)/(1-r)**2)"
MOST_PHASES = 130
UP = ("S0", "S1", "S2")
LABELS = {
    "S0": "N_{o}, N_{s}",
    "S1": "F_{r}, N_{o}",
    "S2": "FR, N_{o}",
    "S3": "F_{rc}, F_{w}",
    "S4": "FR_{c}, F_{w}",
}


def cap(r):
    """The least M for which the bound is below 1e-7."""
    for M in range(1, MOST_PHASES):
        if 4 * r**M * (2 * M / (1 - r) + (1 + r) / (1 - r) ** 2) < 1e-7:
            return M
    return MOST_PHASES


def model(r: float = 0.5):
    """Cold standby with a repairman who rests, life and repair correlated."""
    if not isinstance(r, int | float) or not 0 <= r < 1:
        raise mrt.ModelError(f"parameter 'r': is {r}; give a correlation from 0 to below 1")
    M = cap(r)

    def transitions(state):
        """A state is (kind, N of the unit in the workshop, count of the other unit)."""
        kind, n, count = state
        if kind in UP:
            failed = {"S0": ("S1", count, 1), "S1": ("S3", n, count), "S2": ("S4", n, count)}[kind]
            if count < M:
                yield (kind, n, count + 1), {"clock": "phase", "prob": "r"}
                yield failed, {"clock": "phase", "prob": "1-r"}
            else:
                yield failed, {"dist": "exponential(rate=lambda*(1-r))"}
        if kind in ("S2", "S4"):
            yield ("S1" if kind == "S2" else "S3", n, count), {"clock": "rest"}
        elif kind != "S0":
            repair = {"clock": "repair", "dist": f"erlang(k={n}, rate=mu)"}
            yield ("S0", 0, count) if kind == "S1" else ("S1", count, 1), repair | {"prob": "1-p"}
            yield ("S2" if kind == "S1" else "S4", n, count), repair | {"prob": "p"}

    def attributes(state):
        busy = {"rewards": {"busy": 1}} if state[0] in ("S1", "S3") else {}
        return {"up": state[0] in UP, "label": LABELS[state[0]], **busy}

    return mrt.explore(
        ("S0", 0, 1),
        transitions,
        attributes,
        name="Cold standby with a repairman who rests, life and repair correlated",
        description=(
            "The system of repairman-rest, with each life and its repair drawn from Downton's "
            "bivariate exponential law. A life is a geometric number N of phases, and every "
            "attempt to repair that failure is N phases too. A state is (kind, n, count): kind as "
            "in repairman-rest, with S3 and S4 standing also for S6 and S5; n is the N of the unit "
            "in the workshop; count is the phase that the other unit is in, or failed in. N is "
            f"capped at {M}, and a bound on the effect of that is part of the reported error."
        ),
        parameters={"lambda": 0.02, "mu": 0.4, "r": r, "alpha": 0.8, "p": 0.3},
        clocks={"phase": "exponential(rate=lambda)", "rest": "exponential(rate=alpha)"},
        truncation_error=BOUND.format(M=M),
        glossary={
            "lambda": "rate of one phase of a life",
            "mu": "rate of one phase of a repair",
            "r": "correlation of life and repair time: the chance of one more phase",
            "alpha": "rate at which a rest ends",
            "p": "chance that an attempt at repair ends in a rest",
            "busy": "share of time that the repairman works",
        },
        published={
            "source": (
                'After P.K. Tyagi, "A Two-Unit Cold Standby System with Rest of Repairman and '
                'Correlated Failures and Repairs", Remarking An Analisation 3(12), 2019'
            ),
            "notes": ["The paper states this law but does not carry it; the values are ours."],
        },
    )
