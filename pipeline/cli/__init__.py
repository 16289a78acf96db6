"""The command: its words and verbs, and how Hydra is run."""
