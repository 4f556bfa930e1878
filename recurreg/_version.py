"""The version, in a module of its own so that the command can print it without loading NumPy."""

__version__ = "0.1.0"
