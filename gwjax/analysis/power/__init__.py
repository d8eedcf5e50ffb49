"""Planning a study: `design` simulates many of each size, `grid` fits them all at once, and `result` sums them up."""
