"""Robots that speak ROS 2."""
