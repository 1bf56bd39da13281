"""What the steps find about a request, the admission that they end in, and its cache."""
