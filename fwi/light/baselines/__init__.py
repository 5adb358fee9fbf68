"""The methods of Jia's thesis that the default beats, kept for comparison."""
