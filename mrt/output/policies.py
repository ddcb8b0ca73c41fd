"""A best policy as a table to read."""

from collections.abc import Mapping

from mrt.analysis.display import number_text
from mrt.model.schema import State
from mrt.output.document import Table
from mrt.studies.policy import Policy


def policy_table(best: Policy, names: Mapping[State, str]) -> Table:
    values = best.relative_values
    rows = [
        [name, best.policy.get(s, ""), number_text(values[s], best.error) if s in values else ""]
        for s, name in names.items()
        if s in values or s in best.policy
    ]
    header = ["state", "action", "total from here" if best.discount else "relative value"]
    return Table([header, *rows])
