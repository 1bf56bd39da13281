"""The steps that judge a request which the cache of admissions does not know."""
