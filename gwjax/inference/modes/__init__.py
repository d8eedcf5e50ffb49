"""The peaks of a posterior, from which the samplers start."""
