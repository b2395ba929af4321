"""Reading back what a plot drew."""

import numpy as np


def lines(ax, label):
    """The x and y of each line whose label starts with ``label``."""
    return [np.asarray(drawn.get_xydata()).T for drawn in ax.lines if drawn.get_label().startswith(label)]


def line(ax, label):
    (found,) = lines(ax, label)
    return found
