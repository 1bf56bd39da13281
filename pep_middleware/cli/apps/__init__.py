"""Reading a user's app: its framework, its routes and its middleware."""
