"""How a setting is defined: its units, its range, and the sections that hold it."""
