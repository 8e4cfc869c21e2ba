"""Peaks, scores and figures."""
