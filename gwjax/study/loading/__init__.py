"""`load_study`: from a study file, data files and overrides to a Study."""
