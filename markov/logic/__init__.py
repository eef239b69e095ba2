"""The value of a property in a chain."""
