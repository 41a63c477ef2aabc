"""Random errors of kriging. A field is drawn at the sites and the targets, and kriged from the one to the other."""
