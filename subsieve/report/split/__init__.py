"""Builds the report of a split, which lets a reviewer check that the parts are sound.

- `totals` adds up each part's columns and classes.
- `copies` counts the rows that have an exact copy in another part.
- `findings` holds everything that the workers measured.
- `balance` compares each part's columns and classes with those of the whole table.
- `warnings` says what could not be achieved, and why.
- `builder` puts the report together. `docs/splits.md` explains its fields.
"""
