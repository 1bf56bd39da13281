"""What the workers of one app share through Redis: grants, resource changes and logouts."""
