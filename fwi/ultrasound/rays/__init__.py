"""Bent-ray tomography (Javaherian and Cox): picking, tracing, linking, inversion."""
