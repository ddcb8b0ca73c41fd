"""What mrt raises and warns."""

# About a screenful. `problems` keeps the rest.
_MOST_PROBLEMS_SHOWN = 40


class MrtError(Exception):
    """The base of every error that mrt raises.

    Examples
    --------
    >>> import mrt
    >>> try:
    ...     mrt.load("no-such-model")
    ... except mrt.MrtError as error:
    ...     print(error)
    'no-such-model' is neither a file nor a catalog entry; ...
    """


class ModelError(MrtError):
    """A model, law, formula or file is not valid.

    Parameters
    ----------
    *problems : str
        Each names a place, what is wrong there, and the remedy.

    Attributes
    ----------
    problems : tuple of str
        Everything that was found.
    source : str or None
        The file that the problems are in, if they are in one.

    Examples
    --------
    >>> import mrt
    >>> try:
    ...     mrt.Exponential(rate=-1)
    ... except mrt.ModelError as error:
    ...     print(error.problems)
    ('exponential: rate is -1; it must be greater than 0',)
    """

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
    """The model is valid, but what was asked of it does not exist or cannot be computed.

    Examples
    --------
    >>> import mrt
    >>> try:
    ...     mrt.cutoff("cold-standby", "mttr", "availability", 0.5, bounds=(1, 2))
    ... except mrt.AnalysisError as error:
    ...     print(error)
    no crossing: availability never crosses 0.5...
    """


class ModelWarning(UserWarning):
    """The model is valid but probably not what was meant, as with a state that is never reached.

    Examples
    --------
    >>> import mrt
    >>> import warnings
    >>> G = mrt.load("cold-standby")
    >>> G.add_node("forgotten")
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = mrt.analyze(G)
    >>> caught[0].category is mrt.ModelWarning
    True
    """


class AccuracyWarning(UserWarning):
    """A result is less accurate than was asked for. Its ``notes`` say why.

    Examples
    --------
    >>> import mrt
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = mrt.simulate("cold-standby", rtol=1e-4, budget=1e5)
    >>> caught[0].category is mrt.AccuracyWarning, result.stopped
    (True, 'budget')
    """
