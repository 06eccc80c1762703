"""The controller node, and its logic, which is free of ROS: start at pilot.py."""
