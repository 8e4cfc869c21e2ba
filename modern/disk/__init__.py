"""Bytes, with no NMR, and all that depends on the platform."""
