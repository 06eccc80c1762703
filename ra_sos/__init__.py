"""Reach-avoid controllers with an exactly checked proof."""
