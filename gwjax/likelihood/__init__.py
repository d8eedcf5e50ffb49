"""How clusters are observed: their likelihood, their NumPyro distribution, and simulated data."""
