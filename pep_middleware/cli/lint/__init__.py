"""The checks that `pep-middleware check` runs."""
