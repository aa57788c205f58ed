"""Files that hold a text file or a table inside: zip archives and workbooks."""
