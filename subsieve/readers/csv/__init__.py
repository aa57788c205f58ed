"""Reads delimited text, such as CSV and TSV, as people and spreadsheets write it.

layout: The entry point. It finds the title, the header and the first data row.
dialect: Detects the delimiter and the quoting, and splits sample lines into cells.
numbered: Decides whether a first row of numbers is a header.
worded: Decides whether a first row of words is a header, in a table without numbers.
margins: Recognizes a row of units below the header, and rows of totals at the end.
delimited: Reads the rows once the layout is known. Edge lists use it too.
"""
