"""The photoacoustic side of `fwi run`: its input, its stages and its report."""
