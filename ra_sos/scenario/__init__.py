"""From a scenario file to an exact model. Private."""
