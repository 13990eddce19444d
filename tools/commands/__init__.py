"""One module a command. Each imports heavy modules late, so that --help answers at once."""
