collect_ignore = ["project"]  # A user's project, which `test_project.py` runs in a process of its own.
