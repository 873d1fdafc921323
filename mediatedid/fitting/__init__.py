"""Each kind of fit, from checked options to a results object."""
