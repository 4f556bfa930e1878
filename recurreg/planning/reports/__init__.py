"""Late reports: how long they take, and what the end of a log therefore lacks."""
