"""The data against what the fitted model would have recorded."""
