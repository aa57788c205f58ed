"""Set functions as the algorithms see them, whatever the objective."""
