"""From a fit and its rows to what `planning` needs."""
