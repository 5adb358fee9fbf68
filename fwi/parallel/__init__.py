"""Independent tasks side by side, on threads, GPUs or a cluster. It knows no acoustics."""
