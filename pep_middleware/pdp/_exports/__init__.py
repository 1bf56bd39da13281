"""From the files that people have to the documents that a realm is read from."""
