"""The files that `init` keeps in a user's project, and the steps that it prints."""
