"""The two samplers: NUTS, and independence Metropolis-Hastings from batches of values."""
