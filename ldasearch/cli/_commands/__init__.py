"""A module for each command, whose ``run(args)`` returns the exit code."""
