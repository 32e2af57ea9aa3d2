"""The command that runs a site as a ROS 2 node."""
