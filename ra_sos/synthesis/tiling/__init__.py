"""The search for tilings: dynamic programming over cells, on the enclosures that the checker derives."""
