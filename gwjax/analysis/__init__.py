"""What follows from a fit: the risk from new introductions, and checks of the model against its data."""
