"""Methods for the built-in families that add up finitely many terms, and so have no error but rounding."""
