"""Links the peaks of a titration into tracks, and fits a binding curve to them."""
