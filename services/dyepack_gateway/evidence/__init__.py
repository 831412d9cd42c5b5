"""An attribution for people to read. The console and the report share its words and its chart."""
