"""A solver as the model: its input files, its call, and its outputs."""
