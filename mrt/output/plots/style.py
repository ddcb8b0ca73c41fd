"""What a journal may ask of a figure: checked before the work, and applied after the drawing."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

from mrt._support.problems import brief
from mrt.errors import AnalysisError
from mrt.output.plots.labels import typeset

if TYPE_CHECKING:
    from mrt.output.figures import NotebookFigure

_PER_INCH = {"mm": 25.4, "cm": 2.54, "in": 1.0}
_SIZE = re.compile(r"(\d+\.?\d*)\s*(?:[x×]\s*(\d+\.?\d*))?\s*(mm|cm|in)")
# In inches. In a smaller figure the titles leave no room for a curve.
_SMALLEST = 1.5
# In inches: the size of a poster.
_LARGEST = 50
# Coarser text cannot be read.
_LEAST_DPI = 50
# No printer is finer.
_MOST_DPI = 2400
# A panel that is narrower, in inches, gets small type.
_NARROW = 3.6
# In points: the type of a figure in a journal's column.
_SMALL_TYPE = 8
_LOG_AXES = ("x", "y", "xy", "none")

Titles = str | Sequence[str] | None


@dataclass(frozen=True)
class Style:
    """The options of `plot`, which explains them."""

    xlabel: Titles = None
    ylabel: Titles = None
    xunit: Titles = None
    yunit: Titles = None
    size: str | tuple[float, float] | None = None
    dpi: float | None = None
    log: str | None = None
    black_and_white: bool = False

    def __post_init__(self) -> None:
        self.inches()
        dpi: Any = self.dpi
        if dpi is not None and not (
            isinstance(dpi, Real) and _LEAST_DPI <= float(dpi) <= _MOST_DPI
        ):
            raise AnalysisError(
                f"dpi is {brief(dpi)}; give dots per inch from {_LEAST_DPI} to {_MOST_DPI}"
            )
        if self.log is not None and self.log not in _LOG_AXES:
            raise AnalysisError(f"log is {brief(self.log)}; give one of {', '.join(_LOG_AXES)}")

    def inches(self) -> tuple[float, ...]:
        """The width and the height, as far as they are chosen."""
        size: Any = self.size
        if size is None:
            return ()
        sides: tuple[float, ...] = ()
        if isinstance(size, str) and (found := _SIZE.fullmatch(size.strip().lower())):
            sides = tuple(float(side) / _PER_INCH[found[3]] for side in found.groups()[:2] if side)
        elif isinstance(size, tuple | list) and [isinstance(x, Real) for x in size] == [True] * 2:
            sides = tuple(size)
        if not sides or not all(_SMALLEST <= side <= _LARGEST for side in sides):
            raise AnalysisError(
                f"size is {brief(size)}; give a width, or a width and a height, in mm, cm or in, "
                f"such as 85mm or 17x6cm, each from {_SMALLEST} to {_LARGEST} inches"
            )
        return sides

    def apply(self, figure: "NotebookFigure") -> None:
        count = len(figure.axes)
        for side, titles, units in (("x", self.xlabel, self.xunit), ("y", self.ylabel, self.yunit)):
            each = _each(titles, count, f"{side}label"), _each(units, count, f"{side}unit")
            for ax, title, unit in zip(figure.axes, *each, strict=True):
                axis = getattr(ax, f"{side}axis")
                text = axis.get_label_text() if title is None else typeset(title)
                axis.set_label_text(f"{text} ({typeset(unit)})" if unit else text)
                if self.log is not None:
                    _scale(ax, side, side in self.log)
        if self.size is not None:
            _shrink_type(figure)
        _ink(figure, self.black_and_white)
        figure.resolution, figure.is_grey = self.dpi, self.black_and_white


def _each(given: Titles, count: int, option: str) -> list[str | None]:
    if given is None:
        return [None] * count
    texts: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
    if len(texts) not in (1, count):
        raise AnalysisError(
            f"{option} has {len(texts)} texts for {count} panel{'s' if count > 1 else ''}; "
            "give one for all, or one for each"
        )
    return texts * (count // len(texts))


def _scale(ax: Any, side: str, is_log: bool) -> None:
    from matplotlib.ticker import FixedLocator, LogLocator, NullFormatter

    axis = getattr(ax, f"{side}axis")
    if is_log == (axis.get_scale() == "log"):
        return
    low, high = getattr(ax.dataLim, f"interval{side}")
    has_names = axis.get_units() is not None or isinstance(axis.get_major_locator(), FixedLocator)
    if is_log and (has_names or low < 0 or not high > 0):
        what = "has names or fixed marks" if has_names else f"has the value {min(low, high):.3g}"
        raise AnalysisError(
            f"log: the {side} axis {axis.get_label_text()!r} {what}, so it cannot be logarithmic; "
            "leave it linear, or plot other measures"
        )
    if not is_log:
        ax.set(**{f"{side}scale": "linear"})
        ax.ticklabel_format(axis=side, useOffset=False, useMathText=True)
    else:
        # A line that falls to 0 leaves the panel at the bottom; the time 0 is left out.
        getattr(ax, f"set_{side}scale")("log", nonpositive="mask" if side == "x" else "clip")
    ax.autoscale(axis=side)
    low, high = sorted(axis.get_view_interval())
    if is_log and side == "x" and high > 3 * low:
        # The usual labels between the powers of ten would run into each other.
        axis.set_minor_formatter(NullFormatter())
        if math.log10(high / low) < 2:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 20 * low else (1, 3)))
            axis.set_major_formatter("{x:g}")


def _shrink_type(figure: "NotebookFigure") -> None:
    from matplotlib.text import Text
    from matplotlib.ticker import MaxNLocator

    grid: Any = figure.axes[0].get_gridspec()
    count = len(figure.axes)
    if figure.get_figwidth() / grid.ncols < _NARROW:
        for ax in figure.axes:
            ax.tick_params(which="both", labelsize=_SMALL_TYPE)
            if count == 1 and isinstance(ax.xaxis.get_major_locator(), MaxNLocator):
                ax.locator_params(axis="x", nbins=5)
        for text in figure.findobj(Text):
            text.set_fontsize(min(float(text.get_fontsize()), _SMALL_TYPE))


def _ink(figure: "NotebookFigure", grey: bool) -> None:
    """Tints take the place of transparency, which EPS lacks. In grey, coloured lines are black."""
    import numpy as np
    from matplotlib.collections import Collection
    from matplotlib.colors import to_rgba_array
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch
    from matplotlib.text import Text

    def inked(colours: Any, is_line: bool) -> Any:
        rgba = to_rgba_array(colours).copy()
        rgb, alpha = rgba[:, :3], rgba[:, 3:]
        if grey:
            # How light each primary looks (ITU-R BT.601).
            lightness = 0 if is_line else rgb @ [[0.299], [0.587], [0.114]]
            rgb = np.where(np.ptp(rgb, axis=1, keepdims=True) > 0, lightness, rgb)
        return np.c_[np.clip(1 - alpha * (1 - rgb), 0, 1), alpha > 0]

    artists: list[Any] = [text.get_bbox_patch() for text in figure.findobj(Text)]
    for artist in [*figure.findobj(), *artists]:
        if isinstance(artist, Patch | Collection):
            face, edge = inked(artist.get_facecolor(), False), inked(artist.get_edgecolor(), True)
            artist.set_alpha(None)
            if isinstance(artist, Patch):
                face, edge = tuple(face[0]), tuple(edge[0])
            artist.set(facecolor=face, edgecolor=edge)
        elif grey and isinstance(artist, Line2D):
            for part in ("markerfacecolor", "markeredgecolor", "color"):
                for colour in inked(getattr(artist, f"get_{part}")(), True):
                    artist.set(**{part: tuple(colour)})
        elif grey and isinstance(artist, Text):
            artist.set_color(tuple(inked(artist.get_color(), True)[0]))
