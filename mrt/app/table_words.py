"""What the page calls the roles of a table's columns, and the options that messages name."""

import re

#: By the kind of table, and then by the group in which the page lists them.
ROLES = {
    "list": {
        "Stage": {
            "tag": "Tag",
            "description": "Description",
            "count": "Count",
            "active": "Active",
            "capacity": "Capacity",
            "crew": "Crew",
            "priority": "Priority",
        },
        "Life": {"mtbf": "MTBF", "shape": "Weibull shape", "life": "Law of life"},
        "Repair": {"mttr": "MTTR", "cv": "Repair’s cv", "repair": "Law of repair"},
        "Other": {"ignore": "Not used"},
    },
    "records": {
        "Outage log": {"asset": "Unit", "failed": "Failed at", "restored": "Restored at"},
        "Durations": {
            "time": "Duration",
            "event": "Failed or not",
            "count": "Like units",
            "entry": "Age at entry",
            "low": "Last age working",
            "high": "Age found failed",
        },
        "Between dates": {"installed": "Installed at", "removed": "Removed at"},
        "Other": {"by": "A fit for each", "ignore": "Not used"},
    },
}
#: The arguments of `fit` that have a field.
OPTIONS = {role: words for group in ROLES["records"].values() for role, words in group.items()} | {
    "where": "Rows to use",
    "fleet": "Units watched",
    "window": "Watched from, To",
    "new": "New at the start",
    "aged": "Leave out first lives",
    "law": "Law",
    "repair_law": "Law of repair",
    "unit": "Unit of time",
    "dates": "Dates",
}
_PHRASES = {
    r" \(in Python, \w+\)": "",
    r'(?:name it|say so|choose) with --column "(\w+)=.*?"': r"choose \1 above its column",
    r"delete it or call it 'Note: .*": "choose “Not used” above it",
    r"or a system file from mrt export": "or add it once the list is a model",
    r", or give one with --set \S+": "",
    r"name one after the file, as in .*": "type one’s name under “Sheet”",
    r"give it to --ignore": "choose “Not used” above it",
    r"--window FROM:TO": "--window",
    r"\bgive (?=--)": "set ",
    r"\bGive (?=--)": "Set ",
}


def in_table_words(message: str) -> str:
    # A doubt ends with the command that would settle it.
    message, sign, command = message.partition(" run:\n  mrt fit ")
    if sign:
        settings = (own.partition(" ") for own in command.split(" --")[1:])
        message += " set: " + "; ".join(f"--{key} {value}".strip() for key, _, value in settings)
    for pattern, words in _PHRASES.items():
        message = re.sub(pattern, words, message)

    def field(flag: re.Match[str]) -> str:
        words = OPTIONS.get(flag[1].replace("-", "_"))
        return f"“{words}”" if words else f"the command mrt fit {flag[0]}"

    return re.sub(r"(?<![\w-])--([a-z-]+)", field, message)
