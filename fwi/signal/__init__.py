"""Processing of traces: filters, bands, and the search for bad channels."""
