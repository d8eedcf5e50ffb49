"""What the readers of all kinds share: finding columns, and a line list's cases."""
