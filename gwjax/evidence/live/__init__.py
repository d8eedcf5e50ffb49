"""Live outbreaks as evidence: what has been seen so far of clusters that may still grow."""
