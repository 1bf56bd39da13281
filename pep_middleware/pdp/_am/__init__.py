"""What ForgeRock AM adds: resource types, policies on URLs, and sharing with terms and delegation."""
