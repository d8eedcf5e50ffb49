"""The methods that compile their data in, until each has a successor that takes them as arguments."""
