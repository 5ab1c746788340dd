"""One folder for each kind of source. `registry` lists them, and none imports another."""
