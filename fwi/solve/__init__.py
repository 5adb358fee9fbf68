"""Optimisers and regularisers. They work on vectors and images, and know no acoustics."""
