"""The reader for edge lists, which are the input of graph objectives such as max-cut.

- `layout.py` finds the delimiter, the header and the first edge of an edge list in text.
- `columns.py` chooses the source, target and weight columns, in a table of any format.
- `symmetric.py` adds the reverse of each edge of a symmetric Matrix Market file.
"""
