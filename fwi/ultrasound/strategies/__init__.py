"""A strategy says which levels an inversion runs, where each starts, and how it steps.

Soft tissue, narrow bands and bone each have one, and `choice` picks among them from the data.
"""
