"""The search for a race. Nothing here is trusted."""
