"""The `subsieve` command. Its flags are public, but the modules here are not.

- `cli` is the entry point, and `signals` handles Ctrl-C.
- `commands` has one module for each command.
- `options` turns flags into a checked job on files.
- `launch` runs that job as a Beam pipeline, and collects the results.
- `output` writes the output files.

The modules import each other only as `subsieve.command`, and never as `pipeline`, because a user's
own `pipeline.py` could hide that name.
"""
