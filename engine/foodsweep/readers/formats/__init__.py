"""One file a format, each with `recognizes(file)` and `read(file)`, and a row in detection.FORMATS."""
