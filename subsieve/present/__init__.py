"""How a result is shown to people: the text summary, the HTML page and the progress bar."""
