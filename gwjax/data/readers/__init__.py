"""From a table's columns to evidence: a reader for each layout of file."""
