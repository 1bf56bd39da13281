"""The small languages inside config values: path patterns, placeholders and Redis URLs."""
