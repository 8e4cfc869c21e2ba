"""Spin systems of a protein's backbone, from all of its triple-resonance experiments together."""
