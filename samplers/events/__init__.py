"""Events in standard normal space: scouts, design points, and surrogates of the margin."""
