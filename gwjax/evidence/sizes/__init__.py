"""Final sizes of clusters."""
