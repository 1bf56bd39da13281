"""Resource servers that can change: their settings and shares, and the way from them to the engine."""
