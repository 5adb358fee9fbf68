"""The methods of Javaherian and Holman (2019) that the default beats, kept for comparison."""
