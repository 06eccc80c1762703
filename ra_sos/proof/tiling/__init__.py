"""The exact check of tilings. docs/proof.md gives the argument."""
