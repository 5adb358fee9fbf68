"""Each module here reads or writes one file format, and ends in its `Format` record."""
