"""An answer that needs sampling comes roughly at once, and is then replaced by better ones."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from mrt._support.effort import hurry
from mrt._support.notices import held_back, warn_of_accuracy
from mrt.app.parts import Answer
from mrt.errors import AccuracyWarning, MrtError

# Of the 15 counted seconds that a simulation may take, this is a quarter of one.
_FIRST_SHARE = 1 / 64
# Each round halves the interval, and all the rough ones add a third to the work.
_GROWTH = 4


def narrowing(job: Callable[..., Answer]) -> Callable[..., Answer]:
    """The last round is in no hurry, so it has the command's numbers. What is solved takes one."""

    @wraps(job)
    def rounds(*given: Any, **named: Any) -> Answer:
        share = _FIRST_SHARE
        while True:
            with hurry(share) as cuts, held_back(AccuracyWarning) as warnings:
                try:
                    for part in job(*given, **named):
                        yield part | {"isRough": True} if cuts else part
                except MrtError:
                    if not cuts:  # Otherwise more work may mend it.
                        raise
            if not cuts:
                break
            share = _GROWTH * min(cuts)
        if share > _FIRST_SHARE:
            yield {"isRough": False}
        for warning in warnings:
            warn_of_accuracy(warning)

    return rounds
