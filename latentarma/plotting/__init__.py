"""The style, single panels, and whole figures. All but `notation` load matplotlib."""
