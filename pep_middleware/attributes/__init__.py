"""Rules on single attributes. Internal, and free of I/O: the enforcer decides when they apply."""
