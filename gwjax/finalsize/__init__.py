"""Probabilities of final sizes, and the chance of extinction.

A type-i case causes counts with the probability generating function (PGF) G_i. The final counts of its cluster
then have the PGF H_i, where H = z * G(H) (Good 1955). Each probability is a coefficient of H.

    cells, terms    what is asked: events about counts, and observations as weighted sums of them
    cost, choice    which algorithm answers each cell
    plan            the chosen algorithms' arrays, as one pytree that `jit` can evaluate at any parameters
    pmf, totals     the public functions, and every total size at once for risks
    grid, coefficients    Cauchy's integral: from a function's values to its coefficients
    contour/, exact/, published/    the algorithms, each folder with its costs

`cells`, `terms`, `cost`, `choice`, `grid` and each folder's `costs` import no JAX.
"""
