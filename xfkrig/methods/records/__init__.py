"""Work on the stations' own records: filling their gaps, and finding their faults."""
