"""Formulas: how a parameter depends on the columns that describe each cluster."""
