"""The readers for JSON files.

- `jsonl.py` reads JSON Lines, which has one object on each line.
- `array.py` converts one large JSON array to JSON Lines while the file is read.
- `document.py` recognizes a single JSON object that holds several tables, and tells the user how to
  extract one.
"""
