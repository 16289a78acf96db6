"""What every layer shares: refusals, limits, arrays, settings, seeds and the result."""
