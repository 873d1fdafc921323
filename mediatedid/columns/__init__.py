"""Reading the caller's columns, in whatever frame and dtype they come."""
