"""Whole scans from a medium."""
