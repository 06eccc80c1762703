"""The exact checker: integer and rational arithmetic only. Private."""
