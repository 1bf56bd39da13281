"""What every layer runs on: flows and their two drivers, single flight, caches and fork safety."""
