"""Tables, time columns and the bundled series."""
