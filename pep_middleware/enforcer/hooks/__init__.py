"""What an app passes to the middleware: its keywords, and a function that picks a tenant's config."""
