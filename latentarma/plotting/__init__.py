"""The style, single panels, and whole figures. Importing any of them loads matplotlib."""
