"""Frozen plain data, in SI units: grids, media, scans, regions, arrays and phantoms."""
