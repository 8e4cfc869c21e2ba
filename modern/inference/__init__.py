"""Checkpoints, and the networks on compiled kernels."""
