"""These modules hold what the readers and writers of several formats share."""
