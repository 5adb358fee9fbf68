"""The command, the config, the output folder and the report."""
