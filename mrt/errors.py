"""What mrt raises and warns."""

_MOST_PROBLEMS_SHOWN = 40


class MrtError(Exception):
    """The base of every error that mrt raises."""


class ModelError(MrtError):
    """A model, law, formula or file is not valid. `problems` lists everything found."""

    #: The file that the problems are in, if they are in one.
    source: str | None = None

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        place = f"{self.source}: " if self.source else ""
        if len(self.problems) == 1:
            return place + self.problems[0]
        lines = [f"  - {problem}" for problem in self.problems[:_MOST_PROBLEMS_SHOWN]]
        if len(self.problems) > len(lines):
            lines.append(f"  ... and {len(self.problems) - len(lines)} more")
        return "\n".join([f"{place}{len(self.problems)} problems:", *lines])


class AnalysisError(MrtError):
    """The model is valid, but what was asked of it does not exist or cannot be computed."""


class ModelWarning(UserWarning):
    """The model is valid but probably not what was meant."""


class AccuracyWarning(UserWarning):
    """A result is less accurate than was asked for."""
