"""The code that shows a result to people and encodes it for files. It needs no Apache Beam.

- `summary` writes the few lines of text that are printed after a run.
- `html` renders the report as a web page.
- `claims` and `limits` hold the sentences that the summary and the page share: on the quality of
  the picks, and on budgets, quotas and dropped rows.
- `encoding` turns picks and reports into Parquet, CSV and JSON bytes.
- `progress` draws the progress bar.
"""
