"""These modules find a scan or a medium among the named arrays of any file that has some."""
