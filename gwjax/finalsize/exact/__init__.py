"""Algorithms for the built-in families that add up finitely many terms, and so have no error but rounding.

closed_forms    no transmission, never ending, one type, and short tails
forests         a sum over the ways in which types can have infected each other
series          the power series of H, from `recurrence` on a `lattice`; `adjoint` attaches its gradient
gamma_poisson   what they share
costs           the work of each; it and `lattice` import no JAX
"""
