"""The subcommands of `subsieve`, and the Python entry point for selecting from files.

- `dispatch` parses the command line, and calls `run(args, beam_flags)` of the command's module,
  which returns the exit status.
- `select`, `score` and `check` are the three commands.
- `from_python` does the work of the Python function `subsieve.select`, when that is given paths.
"""
