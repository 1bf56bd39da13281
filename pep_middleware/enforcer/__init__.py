"""The enforcer. Adapters drive it through `Enforcer`, and `Pipeline` has the steps that decide a request."""
