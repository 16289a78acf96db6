"""Rare events in standard normal space: limit states, design points and emulators."""
