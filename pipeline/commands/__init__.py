"""One module for each command, with `run(args, beam_flags)`, which returns the exit status."""
