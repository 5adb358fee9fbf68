"""The pseudospectral wave propagator. docs/method.md gives its equations."""
