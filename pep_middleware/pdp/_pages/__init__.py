"""What `pep-middleware serve` shows to a browser."""
