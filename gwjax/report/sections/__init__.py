"""The sections of the report. Each is a generator of blocks."""
