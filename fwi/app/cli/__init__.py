"""The `fwi` command: configs, output folders, progress and reports."""
