"""From a site and its evidence to a file that an aircraft flies."""
