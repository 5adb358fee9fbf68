"""Processing of traces: filters, bands and delays."""
