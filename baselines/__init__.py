"""Model-based solvers, registered with MoDern through the `modern.methods` entry points."""
