"""The `subsieve` command. Its flags are public; the modules here are not."""
