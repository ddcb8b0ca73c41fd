import mrt


def model(k: int = 3, n: int = 5, repairers: int = 1):
    """k-out-of-n system with hot spares and a repair crew."""
    return mrt.standby(
        units=n,
        required=k,
        spares="hot",
        repairers=repairers,
        life="exponential(rate=lambda)",
        repair="exponential(rate=mu)",
        name=f"{k}-out-of-{n} system",
        description=(
            "All n units run, and the system is up while k of them work. Each repairer mends one "
            "unit at a time, and units go on failing while the system is down: the classical "
            "machine-repair model. Set k, n and repairers to change its size."
        ),
        parameters={"lambda": 0.01, "mu": 0.2},
        glossary={
            "lambda": "failure rate of one unit",
            "mu": "repair rate of one repairer",
            "busy": "mean number of repairers at work",
            "visits": "call-outs of an idle repairer per unit time",
            "repairs": "repairs completed per unit time",
        },
    )
