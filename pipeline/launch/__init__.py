"""Runs a job on files as a Beam pipeline, and collects the picks and the report.

- `running` does a whole run. Start there.
- `engine` chooses the Beam runner, and `wiring` builds the pipeline.
- `fetching` and `assigning` are the last steps, in which workers copy input rows to the output.
  `destination` decides where those rows go, and in which form.
- `handover` is the folder through which workers send results to the submitting process.
- `outcome` puts those results together. It uses `group_reports` for the reports of many groups,
  and `shown` for the example rows of the HTML page. `large_file` writes an output that is too large
  to hold in memory.
"""
