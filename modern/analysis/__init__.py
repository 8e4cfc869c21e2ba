"""Peaks, scores and quantities."""
