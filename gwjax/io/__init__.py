"""Files as tables of text, dates, ages and contact matrices. Nothing here imports JAX."""
