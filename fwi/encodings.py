"""Encodings, which choose the shots from which each evaluation estimates the misfit."""

from fwi.solve.encodings import Encoding, Everything, Shot, ShotPool, Signs, Subsets

__all__ = ["Encoding", "Everything", "Shot", "ShotPool", "Signs", "Subsets"]
