"""Running a request as a Beam job, and collecting what it found."""
