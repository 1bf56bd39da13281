"""Resource servers, and how a question to one is decided."""
