"""The `subsieve` command. Its flags are public; the modules here are not.

They know each other only as `subsieve.command`, so that a user's own `pipeline.py` cannot get in
between.
"""
