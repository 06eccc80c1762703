"""The online controller. Private."""
