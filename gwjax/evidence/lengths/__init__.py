"""The number of generations that each cluster lasted."""
