"""Lines, fitted to the measured increments."""
