"""A study's posterior: running a sampler, and what its draws say."""
