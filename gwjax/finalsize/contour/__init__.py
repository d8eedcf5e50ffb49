"""Algorithms that read coefficients from values on a contour.

circle, packed    any offspring distribution and any cell; `equation` finds H there, and `saddle` the radii
parabola          large totals and their tails; `branch` finds H near its branch point
proportionate     proportionate mixing, in one variable
layout, costs     which cells share a contour, and the work; these import no JAX
"""
