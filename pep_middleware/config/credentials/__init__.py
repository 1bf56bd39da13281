"""Keys and certificates: the client's credentials, and the TLS settings."""
