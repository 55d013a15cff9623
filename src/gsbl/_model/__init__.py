"""Noise models and priors: each owns its update."""
