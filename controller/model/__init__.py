"""From correlations to paths, and how far to trust them."""
