"""Whether a model explains its data."""
