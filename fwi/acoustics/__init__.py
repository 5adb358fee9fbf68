"""Waves: the propagator, its adjoint, and the traces of whole scans."""
