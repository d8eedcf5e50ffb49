"""What a fit leaves: the `Fit`, its file, and its printed form."""
