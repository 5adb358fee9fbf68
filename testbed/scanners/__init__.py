"""Random scanners, and their exact scans of a disc or a ball."""
