"""The database's tables, a module for each subject."""
