"""From a request's path to the rules that apply, in every way that a router may read it."""
