"""Make a trial copy of a dataset and read it back, before any copy goes to a recipient."""
