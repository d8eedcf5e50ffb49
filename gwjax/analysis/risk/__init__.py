"""The risk from new introductions, and the effect of control."""
