"""What each kind of job does: load, call the core, store. Any task may be run more than once."""
