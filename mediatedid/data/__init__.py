"""From a data frame and a formula to one clean sample and its designs."""
