"""This package says how a setting is defined: its units, its range and its section."""
