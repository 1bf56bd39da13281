"""ForgeRock AM's REST endpoints."""
