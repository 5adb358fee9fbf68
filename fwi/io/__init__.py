"""Reading and writing files.

Each file format has a module in `formats/`, which ends in its `Format` record, and `registry.py`
lists those records. `scans.py`, `recordings.py`, `optical_scans.py` and `images.py` ask the
registry for a file's reader, and then apply a config's keys to what it has read. `layouts/` finds
scans and media in files that hold nothing but named arrays.
"""
