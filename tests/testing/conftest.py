collect_ignore = ["project"]  # A user's project, which `test_plugin.py` runs in a process of its own.
