"""The requests that the middleware answers itself."""
