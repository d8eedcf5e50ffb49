"""Whether a fitted model explains its data. Every fit runs these checks, so they compile nothing."""
