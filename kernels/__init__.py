"""The C++ kernels: their sources, and their builds for the CPU. Used by `fwi.backend`."""
