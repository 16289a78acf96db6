"""A finished run as text and as figures. Nothing here writes a file."""
