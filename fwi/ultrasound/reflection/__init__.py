"""Reflection images: delay-and-sum of a scan's echoes, through an image of its sound speed."""
