"""The decision flow. Internal, and free of any framework: adapters drive it through `gate`."""
