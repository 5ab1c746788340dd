"""The command line. Each command is the module of its name, whose `run` takes the options."""
