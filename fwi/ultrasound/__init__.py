"""Whole simulations and reconstructions: levels, unknowns, workers and progress."""
