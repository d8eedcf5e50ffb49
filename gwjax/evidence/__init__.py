"""The kinds of evidence, a folder for each. Their tables and readers import no JAX."""
