"""The search for basins. docs/basins.md describes its phases."""

from ra_sos.synthesis.basin.search import find_basins

__all__ = ["find_basins"]
