"""The readers for zip files that contain the data: archives and Excel workbooks.

- `archive.py` lists the files in a zip archive, so that the archive can be read like a folder.
- `workbook.py` converts one sheet of a workbook to CSV, for the CSV reader.
- `sheet_survey.py` checks a workbook before it is loaded, for its size and for surprising cells.
"""
