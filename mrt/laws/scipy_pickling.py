"""Pickles and copies SciPy's new-style distributions, which SciPy itself gets wrong.

Pickle calls `Normal.__new__` with no arguments, and that gives the standard normal, whatever the
state that follows. A `Normal` may lie at any depth in a truncated, shifted or mixed distribution.
"""

import io
import pickle
from functools import cache
from types import FunctionType
from typing import Any, NamedTuple


class Parcel(NamedTuple):
    """Classes and functions stay in `code` for the caller's pickler, which may send local ones."""

    data: bytes
    code: list[object]


def pack(distribution: object) -> Parcel:
    file = io.BytesIO()
    pickler = _Pickler(file)
    pickler.dump(distribution)
    return Parcel(file.getvalue(), pickler.code)


def unpack(parcel: Parcel) -> object:
    prepare_scipy()
    return _Unpickler(parcel).load()


class _Pickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.code: list[object] = []

    def persistent_id(self, value: object) -> int | None:
        if not isinstance(value, type | FunctionType):
            return None
        self.code.append(value)
        return len(self.code) - 1

    def reducer_override(self, value: object) -> Any:
        from scipy import stats

        if isinstance(value, stats.Normal):
            return _blank, (type(value),), value.__getstate__()
        return NotImplemented


class _Unpickler(pickle.Unpickler):
    def __init__(self, parcel: Parcel) -> None:
        super().__init__(io.BytesIO(parcel.data))
        self.code = parcel.code

    def persistent_load(self, number: int) -> object:
        return self.code[number]


def _blank(kind: type) -> object:
    return object.__new__(kind)


@cache
def prepare_scipy() -> None:
    """SciPy's new-style classes get attributes such as `lb` only when one is first constructed."""
    from scipy import stats

    stats.Normal(mu=0.0, sigma=1.0)
    stats.order_statistic(2 * stats.truncate(stats.Uniform(a=0.0, b=2.0), lb=1.0) + 1, r=1, n=2)
