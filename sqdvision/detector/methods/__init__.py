"""The ways of turning a picture into evidence."""
