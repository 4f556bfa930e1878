"""The marginal model of Wei, Lin and Weissfeld for the times to the first few events."""
