"""Final sizes as evidence."""
