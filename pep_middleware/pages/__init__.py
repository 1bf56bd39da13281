"""The one design that every page has, and how a template becomes a page."""
