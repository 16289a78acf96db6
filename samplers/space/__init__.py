"""Numerics in many variables: frames, climbs, events and mixtures."""
