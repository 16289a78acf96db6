"""Whether to believe a result: from its draws, and from the densities themselves."""
