"""Files: our own formats, other tools' formats, and exports."""
