"""The policy types. Each turns a config into a rule that votes."""
