"""Who exists: users, groups, roles, clients and client scopes."""
