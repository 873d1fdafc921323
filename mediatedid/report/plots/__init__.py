"""Plots that stay readable in greyscale: series differ in marker, fill and line, not colour."""

from .canvas import new_axes
from .checks import balance, bounds, contours, overlap
from .paths import paths
from .results import plot_results

__all__ = ["balance", "bounds", "contours", "new_axes", "overlap", "paths", "plot_results"]
