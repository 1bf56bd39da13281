"""Closing a WebSocket or an event stream when its access ends."""
