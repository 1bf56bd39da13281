"""Applying the rules on single attributes to requests, responses and a handler's values."""
