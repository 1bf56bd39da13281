"""The resources of an authorization settings file, and how they differ from the server's."""
