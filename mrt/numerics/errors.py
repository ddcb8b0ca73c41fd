"""How a numerical route bows out."""

from mrt.errors import AnalysisError


class OutOfReach(AnalysisError):
    """This route cannot solve the model. The message says why; another route may take over."""


class LeftToOthers(OutOfReach):
    """A short cut does not reach this model, for a reason that is not worth telling."""
