"""The one engine: it runs any analysis on the comparisons of any design."""
