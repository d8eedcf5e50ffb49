"""Probabilities of final sizes, the chance of extinction, and simulation."""
