"""From observations to a space-time model."""
