"""From config files and overrides to a problem."""
