"""Made-up records, from a CSV file to the fit: a million rows, or 100,000 of histories."""

import tempfile
import time
from pathlib import Path

import networkx as nx
import numpy as np
from cases import error, seconds

import mrt

ROWS = 1_000_000
HISTORY_ROWS = 100_000
SHAPE, SCALE = 1.8, 900.0


def _fitted(columns, shape="shape", **options):
    lines = map(",".join, zip(*(column.astype(str) for column in columns.values()), strict=True))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "records.csv")
        path.write_text("\n".join([",".join(columns), *lines]), encoding="utf-8")
        start = time.process_time()
        result = mrt.fit(path, **options)
        spent = time.process_time() - start
    return seconds(spent), error(getattr(result, "life", result).parameters[shape], SHAPE)


def censored_durations():
    rng = np.random.default_rng(1)
    life, stop = SCALE * rng.weibull(SHAPE, ROWS), rng.uniform(0, 2 * SCALE, ROWS)
    return _fitted({"time": np.minimum(life, stop), "event": (life < stop).astype(int)})


def outage_log_with_dates():
    rng, fleet = np.random.default_rng(1), 10_000
    size = (fleet, ROWS // fleet)
    up, down = SCALE * rng.weibull(SHAPE, size), rng.lognormal(2, 0.5, size)
    restored = np.cumsum(up + down, axis=1)

    def dates(hours):
        return np.datetime64("2010-01-01") + (hours.ravel() * 3600).astype("m8[s]")

    columns = {
        "asset": np.char.add("pump-", np.repeat(np.arange(fleet), size[1]).astype(str)),
        "failed": dates(restored - down),
        "restored": dates(restored),
    }
    return _fitted(columns, fleet=fleet, window=("2010-01-01", dates(restored[:, -1]).min()))


def _histories(states, lengths):
    """Both are by (unit, stay)."""
    return {
        "unit": np.repeat(np.arange(len(states)), states.shape[1]),
        "hours": (np.cumsum(lengths, axis=1) - lengths).ravel(),
        "state": states.ravel(),
    }


def histories_with_ages_kept():
    """A cold standby pair, whose life and repair each go on across states."""
    rng, fleet = np.random.default_rng(1), 1000
    working, states, lengths = np.full(fleet, 2), [], []
    life, repair = np.full((2, fleet), np.inf)
    for _ in range(HISTORY_ROWS // fleet):
        life = np.where(np.isinf(life) & (working > 0), SCALE * rng.weibull(SHAPE, fleet), life)
        repair = np.where(np.isinf(repair) & (working < 2), rng.gamma(2, 300, fleet), repair)
        step, fails = np.minimum(life, repair), life < repair
        states, lengths = [*states, working], [*lengths, step]
        life, repair = np.where(fails, np.inf, life - step), np.where(fails, repair - step, np.inf)
        working = working + np.where(fails, -1, 1)
    G = nx.DiGraph(initial=2, parameters={"shape": 1, "scale": 100, "k": 1, "mttr": 100})
    G.add_edges_from([(2, 1), (1, 0)], clock="life", dist="weibull(shape=shape, scale=scale)")
    G.add_edges_from([(1, 2), (0, 1)], clock="repair", dist="gamma(shape=k, mean=mttr)")
    return _fitted(_histories(np.transpose(states), np.transpose(lengths)), model=G)


def histories_with_no_model():
    """A unit with two kinds of failure. Four laws are ranked in each state, in both forms."""
    rng, size = np.random.default_rng(1), (1000, HISTORY_ROWS // 2000)
    wear, shock = SCALE * rng.weibull(SHAPE, size), rng.exponential(2 * SCALE, size)
    states = np.dstack([np.full(size, "up"), np.where(wear < shock, "worn", "broken")])
    lengths = np.dstack([np.minimum(wear, shock), rng.lognormal(2, 0.5, size)])
    columns = _histories(states.reshape(size[0], -1), lengths.reshape(size[0], -1))
    return _fitted(columns, "shape_up_worn", state="state")
