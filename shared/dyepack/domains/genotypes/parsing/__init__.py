"""From cells of text to calls, whatever the format."""
