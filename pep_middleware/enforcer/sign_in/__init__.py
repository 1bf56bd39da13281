"""`sign-in`: OpenID Connect's code flow for browsers, and the session cookie that it ends in."""
