"""Gazebo: its worlds, a link to its transport, and the games of `make gazebo`."""
