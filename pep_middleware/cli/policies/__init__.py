"""`pull`, `diff` and `apply`: what a change of the policies means, and making it on a server."""
