"""The paper's method, which users know as `global`."""
