"""Plays a two-car game in turtlesim, MuJoCo or Gazebo. Private."""
