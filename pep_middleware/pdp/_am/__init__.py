"""ForgeRock AM's resource types, policy sets, policies and conditions."""
