"""Reading a user's Flask, Django or FastAPI app."""
