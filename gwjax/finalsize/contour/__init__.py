"""Coefficients of H from its values on a contour: a circle for any law and cell, a parabola for large counts."""
