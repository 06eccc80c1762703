"""The stored result and its file format. Private."""
