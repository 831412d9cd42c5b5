"""The command line, its HTTP client, and the supervisor of the local stack."""
