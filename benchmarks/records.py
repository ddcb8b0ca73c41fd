"""A million rows of made-up records, from a CSV file to the ranking of four laws."""

import tempfile
import time
from pathlib import Path

import numpy as np
from cases import error, seconds

import mrt

ROWS = 1_000_000
SHAPE, SCALE = 1.8, 900.0


def _fitted(columns, **options):
    lines = map(",".join, zip(*(column.astype(str) for column in columns.values()), strict=True))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "records.csv")
        path.write_text("\n".join([",".join(columns), *lines]), encoding="utf-8")
        start = time.process_time()
        result = mrt.fit(path, **options)
        spent = time.process_time() - start
    return seconds(spent), error(getattr(result, "life", result).parameters["shape"], SHAPE)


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
