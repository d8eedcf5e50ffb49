"""A study as functions of an unconstrained point."""
