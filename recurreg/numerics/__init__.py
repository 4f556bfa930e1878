"""Arrays in, arrays out. Nothing here knows pandas, formulas or units of time."""
