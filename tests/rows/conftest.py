collect_ignore = ["project"]  # `test_project.py` runs it in a process of its own.
