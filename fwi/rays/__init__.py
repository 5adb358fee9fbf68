"""Bent-ray tomography (Javaherian, Lucka and Cox 2020): picking, tracing, linking, inversion."""
