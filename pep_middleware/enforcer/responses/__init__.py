"""What the middleware sends in the app's place: refusals, redirects and CORS answers."""
