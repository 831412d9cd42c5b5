"""The part of a scan that runs in the client: listing files, and sending their contents."""
