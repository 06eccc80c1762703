"""The rules for a race. docs/proof.md has the argument."""
