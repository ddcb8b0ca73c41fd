"""Plots of studies, readable in black and white."""

from mrt.output.plots.plotting import PLOT_FORMATS, headline_measures, plot, uncertain_headline

__all__ = ["PLOT_FORMATS", "headline_measures", "plot", "uncertain_headline"]
