"""The commands of `subsieve`, and the way into the same job from Python.

- `dispatch` parses the command line, and calls `run(args, beam_flags)` of the command's module,
  which returns the exit status.
- `select`, `score` and `check` are the three commands.
- `from_python` runs the job of `select` for the function `subsieve.select`, when given paths.
"""
