"""From what a robot's owner has, a map and a recorded drive, to the keys of a scenario. Free of ROS."""
