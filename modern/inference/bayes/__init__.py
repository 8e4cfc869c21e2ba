"""The sparse-Bayes solver, and BayesNet, which unrolls it."""
