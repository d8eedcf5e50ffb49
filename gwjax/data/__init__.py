"""Observed clusters and the readers that make them. Nothing here imports JAX."""
