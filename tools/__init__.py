"""Tools that maintain the project. Run each from the root: `python -m tools.NAME`."""
