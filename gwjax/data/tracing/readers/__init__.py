"""Readers of links, secondary cases and chain lengths. They build on those of `gwjax.data.readers`."""
